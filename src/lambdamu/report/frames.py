"""Results as pandas DataFrames, and tables as JSON, CSV or Parquet files.

pandas and pyarrow take long to import, so each function imports them when it is called.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike, write_text, written_whole
from lambdamu.core.results import Caveat, Condition, Label, free_name
from lambdamu.core.units import NUMBER

DataFrame = Any
SUFFIXES = (".json", ".csv", ".parquet")
_NUMERIC_FIELDS = ("value", "low", "high", "time")
# These fields of a result row map names to values, and become one column for each name.
_NESTED_FIELDS = ("condition", "setting")


def flat_frame(entries: Sequence[Mapping[str, Any]], caveats: Sequence[Caveat]) -> DataFrame:
    """Result rows, in the form that JSON files hold, as a DataFrame.

    The frame has a column for each variable of the conditions and for each other field. Its last
    column has the codes of the caveats that apply to each row.
    """
    import pandas as pd

    fields = [field for field in entries[0] if field not in _NESTED_FIELDS] if entries else []
    columns: dict[str, Any] = {}
    for field in _NESTED_FIELDS:
        mappings = [entry.get(field) or {} for entry in entries]
        for name in dict.fromkeys(name for mapping in mappings for name in mapping):
            column_name = free_name(name, [*fields, "caveats", *columns], field)
            columns[column_name] = label_column([mapping.get(name) for mapping in mappings])
    for field in fields:
        values = [entry[field] for entry in entries]
        is_numeric = field in _NUMERIC_FIELDS and not any(isinstance(x, str) for x in values)
        columns[field] = pd.Series(values, dtype="float64" if is_numeric else None)
    # Many rows share a condition, so the caveats are searched only once for each.
    conditions = {str(entry["condition"]): entry["condition"] for entry in entries}
    codes = {key: _caveat_codes(condition, caveats) for key, condition in conditions.items()}
    columns["caveats"] = [codes[str(entry["condition"])] for entry in entries]
    return pd.DataFrame(columns)


def label_column(values: Sequence[Label]) -> Any:
    """The values of a condition as a Series, in which integers stay integers beside a None."""
    import pandas as pd

    types = {type(value) for value in values}
    needs_objects = str in types or (type(None) in types and float not in types)
    return pd.Series(values, dtype=object if needs_objects else None)


def check_suffix(path: PathLike, allowed: Sequence[str] = SUFFIXES) -> str:
    """The suffix of `path` in lower case, which names the format. Others are refused."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError("has no known ending.", f"End it in {' or '.join(allowed)}.", str(path))
    return suffix


def as_json(data: Any) -> str:
    """Strict JSON, without NaN. Each key of a dict, and each entry of its lists, has one line."""
    dump = json.JSONEncoder(allow_nan=False, check_circular=False).encode
    if not isinstance(data, dict):
        return dump(data) + "\n"
    members = []
    for key, value in data.items():
        if isinstance(value, list) and value:
            members.append(f" {dump(key)}: [\n  " + ",\n  ".join(map(dump, value)) + "\n ]")
        else:
            members.append(f" {dump(key)}: {dump(value)}")
    return "{\n" + ",\n".join(members) + "\n}\n"


def write_frame(frame: DataFrame, path: PathLike) -> None:
    """Write a DataFrame in the format that the suffix of `path` names, whole or not at all."""
    suffix = check_suffix(path)
    if suffix == ".json":
        records = frame.astype(object).where(frame.notna(), None).to_dict("records")
        write_text(path, as_json(records))
        return
    frame = frame.copy(deep=False)
    for name in frame.columns:
        frame[name] = _csv_column(frame[name]) if suffix == ".csv" else _parquet_column(frame[name])
    with written_whole(path) as scratch:
        if suffix == ".csv":
            frame = frame.rename(columns=_escape_formula)
            frame.to_csv(scratch, index=False, errors="backslashreplace")
        else:
            frame.to_parquet(scratch, index=False)


@contextmanager
def table_writer(path: PathLike) -> Iterator[Callable[[Any], None]]:
    """Yield a function that appends Arrow tables to one CSV or Parquet file.

    The file is written whole or not at all.
    """
    from pyarrow import csv, parquet

    is_csv = check_suffix(path, (".csv", ".parquet")) == ".csv"
    writer_class = csv.CSVWriter if is_csv else parquet.ParquetWriter
    writer = None
    with written_whole(path) as scratch, ExitStack() as stack:

        def write(table: Any) -> None:
            nonlocal writer
            table = _csv_table(table) if is_csv else table
            # The schema is not known before the first table.
            if writer is None:
                writer = stack.enter_context(writer_class(str(scratch), table.schema))
            writer.write_table(table)

        yield write


def _caveat_codes(condition: Condition, caveats: Sequence[Caveat]) -> str:
    """The codes of the caveats that apply to a condition. All apply to a row without one."""
    applying = (c for c in caveats if not condition or c.condition.items() <= condition.items())
    return " ".join(dict.fromkeys(caveat.code for caveat in applying))


def _parquet_column(column: Any) -> Any:
    """A Series in which values of several types have become text, as Parquet allows only one."""
    if column.dtype.name == "object" and column.dropna().map(type).nunique() > 1:
        return column.map(str, na_action="ignore")
    return column


def _csv_column(column: Any) -> Any:
    """A Series whose text is safe to open in a spreadsheet."""
    if column.dtype.name == "category":
        return column.cat.rename_categories(_escape_formula)
    if column.dtype.kind == "O" and column.map(type).eq(str).any():
        return column.map(_escape_formula).astype(object)
    return column


def _csv_table(table: Any) -> Any:
    """An Arrow table whose text is safe to open in a spreadsheet."""
    import pyarrow as pa
    from pyarrow import compute

    for i, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pa.types.is_string(column.type):
            # Each distinct text is escaped only once.
            encoded = compute.dictionary_encode(column).combine_chunks()
            texts = pa.array(map(_escape_formula, encoded.dictionary.to_pylist()), pa.string())
            table = table.set_column(i, _escape_formula(name), texts.take(encoded.indices))
    return table


def _escape_formula(value: Any) -> Any:
    """Put an apostrophe, the mark of text, before text that a spreadsheet would run."""
    may_be_formula = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if may_be_formula and not re.fullmatch(NUMBER, value) else value
