"""Results as DataFrames, and DataFrames as files."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.files.outputs import write_text, written_whole
from lambdamu.core.results import Caveat, Label, free_name
from lambdamu.core.units import NUMBER

DataFrame = Any
SUFFIXES = (".json", ".csv", ".parquet")
_NUMBERS = ("value", "low", "high", "time")


def check_suffix(path: PathLike, allowed: Sequence[str] = SUFFIXES) -> str:
    """The ending of `path`, which says what to write."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError("has no known ending.", f"End it in {' or '.join(allowed)}.", str(path))
    return suffix


def flat_frame(entries: Sequence[Mapping[str, Any]], caveats: Sequence[Caveat]) -> DataFrame:
    """One column for each condition and field, and the codes of the caveats on each row."""
    import pandas as pd

    fields = [key for key in (entries[0] if entries else ()) if key not in ("condition", "setting")]
    columns: dict[str, Any] = {}
    for group in ("condition", "setting"):
        for name in dict.fromkeys(n for entry in entries for n in entry.get(group) or ()):
            values = [(entry.get(group) or {}).get(name) for entry in entries]
            columns[free_name(name, [*fields, "caveats", *columns], group)] = label_column(values)
    for key in fields:
        values = [entry[key] for entry in entries]
        numeric = key in _NUMBERS and not any(isinstance(value, str) for value in values)
        columns[key] = pd.Series(values, dtype="float64" if numeric else None)
    codes: dict[object, str] = {}
    for entry in entries:
        if (key := str(own := entry["condition"])) not in codes:
            found = (c.code for c in caveats if c.condition.items() <= own.items() or not own)
            codes[key] = " ".join(dict.fromkeys(found))
    columns["caveats"] = [codes[str(entry["condition"])] for entry in entries]
    return pd.DataFrame(columns)


def label_column(values: Sequence[Label]) -> Any:
    """A condition's values, with whole numbers staying whole next to an empty one."""
    import pandas as pd

    kinds = {type(value) for value in values}
    mixed = str in kinds or (type(None) in kinds and float not in kinds)
    return pd.Series(values, dtype=object if mixed else None)


def as_json(data: Any) -> str:
    """Strict JSON, with one line for each entry of a long list."""
    if not isinstance(data, dict):
        return json.dumps(data, allow_nan=False) + "\n"
    parts = []
    for key, value in data.items():
        text = json.dumps(value, allow_nan=False)
        if isinstance(value, list) and value:
            text = "[\n  " + ",\n  ".join(json.dumps(v, allow_nan=False) for v in value) + "\n ]"
        parts.append(f" {json.dumps(key)}: {text}")
    return "{\n" + ",\n".join(parts) + "\n}\n"


def write_frame(frame: DataFrame, path: PathLike) -> None:
    """Write `frame` as its file's ending says."""
    suffix = check_suffix(path)
    if suffix == ".json":
        records = frame.astype(object).where(frame.notna(), None).to_dict("records")
        write_text(path, as_json(records))
        return
    frame = frame.copy(deep=False)
    for name in frame.columns:
        column = frame[name]
        if column.dtype.name == "category" and suffix == ".csv":
            frame[name] = column.cat.rename_categories(_inert)
        elif column.dtype.kind == "O" and suffix == ".csv":
            frame[name] = (
                column.map(_inert).astype(object) if column.map(type).eq(str).any() else column
            )
        elif column.dtype.name == "object" and column.dropna().map(type).nunique() > 1:
            frame[name] = column.map(str, na_action="ignore")
    with written_whole(path) as scratch:
        if suffix == ".csv":
            frame.rename(columns=_inert).to_csv(scratch, index=False, errors="backslashreplace")
        else:
            frame.to_parquet(scratch, index=False)


@contextmanager
def table_writer(path: PathLike) -> Iterator[Callable[[Any], None]]:
    """Write Arrow tables one after the other into one CSV or Parquet file, whole or not at all."""
    import pyarrow as pa
    from pyarrow import compute, csv, parquet

    as_csv = check_suffix(path, (".csv", ".parquet")) == ".csv"
    writers: list[Any] = []
    with written_whole(path) as scratch, ExitStack() as stack:

        def write(table: Any) -> None:
            for i, column in enumerate(table.columns if as_csv else ()):
                if pa.types.is_string(column.type):
                    coded = compute.dictionary_encode(column).combine_chunks()
                    words = pa.array(map(_inert, coded.dictionary.to_pylist()), pa.string())
                    table = table.set_column(
                        i, _inert(table.column_names[i]), words.take(coded.indices)
                    )
            if not writers:
                kind = csv.CSVWriter if as_csv else parquet.ParquetWriter
                writers.append(stack.enter_context(kind(str(scratch), table.schema)))
            writers[0].write_table(table)

        yield write


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, the mark of text."""
    risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if risky and not re.fullmatch(NUMBER, value) else value
