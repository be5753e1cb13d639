"""The counts layout: each row has the failures in some time, distance or number of demands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lambdamu.core.arrays import Columns, Floats
from lambdamu.core.errors import InputError, listed, quoted
from lambdamu.core.exposures import DEMANDS
from lambdamu.core.results import Description
from lambdamu.ingest.columns.runs import run_codes, run_columns
from lambdamu.ingest.formats.table import Chunk, Table
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.unrepaired.columns import (
    ExposureColumn,
    TableRead,
    exposure_column,
    find_unit,
    is_absurd,
    kept_rows,
    named_column,
    refuse_other_summaries,
    refuse_rows,
    whole_numbers,
)
from lambdamu.ingest.unrepaired.totals import unlabelled_total
from lambdamu.ingest.vocabulary import names_a_running_total

_FEWEST_RISING = 6
# A total begins within so many of its usual increments.
_NEAR_ZERO = 3


@dataclass(frozen=True)
class Counts(Columns):
    """`exposure` has a column for each unit of the table, with NaN where it is unknown."""

    failures: Floats
    exposure: Floats
    # The name of each row's run; empty without runs.
    run: np.ndarray


def read_counts(
    table: Table, options: ReadingOptions, conditions: Sequence[str]
) -> TableRead[Counts]:
    """Each row, once its count and exposure are known to be sound."""
    counted = named_column(table, options, "count", "the failures")
    exposed, runs = _exposure_column(table, options), run_columns(table, options)
    if counted == exposed.name:
        raise InputError("--count and --exposure name one column.", "Name one for each.")
    amounts = {counted: lambda rows: rows.cells(counted).numbers(), exposed.name: exposed.read}
    chunk = kept_rows(table, options, amounts, [*runs, *conditions])
    refuse_other_summaries(chunk, conditions)
    failures = whole_numbers(chunk, counted, "failures")
    exposure = _exposures(chunk, exposed, failures)
    run = run_names(chunk, runs)
    _check_for_sums(chunk, failures, exposure, run)
    parts = [f"counts in {quoted(counted)} over {exposed.describe()}"]
    parts += [f"runs in {listed(map(quoted, runs))}"] if runs else []
    rows = Counts(failures, exposure[:, None], run)
    return TableRead(rows, (exposed.unit,), chunk, Description(table.description, "; ".join(parts)))


def run_names(chunk: Chunk, columns: Sequence[str]) -> np.ndarray:
    """For each row."""
    codes, names = run_codes(chunk, columns, None)
    return np.array(names, object)[codes]


def _exposure_column(table: Table, options: ReadingOptions) -> ExposureColumn:
    column = named_column(table, options, "exposure", "the distance, time or demands")
    if names_a_running_total(column):
        raise table.header_error(
            f"column {quoted(column)} is a running total by its name, and the rows are added up.",
            "Give each row its own exposure, in a column of another name.",
        )
    found = exposure_column(table, column, find_unit(table, column, options), options)
    if found.clock and (found.clock.unit_assumed or found.clock.kind == "date"):
        raise table.header_error(
            f"column {quoted(column)} does not say its unit, or holds dates.",
            "Name a column of distances, times or demands, and its unit with --exposure-unit: km, "
            "mi, m, s, min, h, d, y or demand.",
        )
    return found


def _exposures(chunk: Chunk, column: ExposureColumn, failures: Floats) -> Floats:
    name = quoted(column.name)
    if column.unit.exposure == DEMANDS:
        demands = whole_numbers(chunk, column.name, "demands")
        cause = f"there are more failures than demands in {name}."
        refuse_rows(chunk, failures > demands, cause, "Count the demands that failed, once each.")
        return demands
    exposure = column.read(chunk)
    refuse_rows(
        chunk,
        np.isnan(exposure) | is_absurd(exposure),
        f"the exposure in {name} is missing, negative or infinite.",
        "Correct it, or leave the row out with --where.",
    )
    refuse_rows(
        chunk,
        (exposure == 0) & (failures > 0),
        f"there are failures, and no exposure in {name}.",
        "Give the exposure in which they happened, or add them to the row that has it.",
    )
    return exposure


def _check_for_sums(chunk: Chunk, failures: Floats, exposure: Floats, run: np.ndarray) -> None:
    refuse_rows(
        chunk,
        unlabelled_total(failures, exposure),
        "the row is the sum of all the others.",
        "If it is their total, remove it or begin it with Total. If not, split it in two.",
    )
    by_run = np.argsort(run.astype(str), kind="stable")
    if any(_are_running_totals(failures[rows], exposure[rows]) for rows in (slice(None), by_run)):
        chunk.ledger.note(
            "running_totals",
            f"In {chunk.table.source.name}, the exposure rises from row to row. If it is a running "
            "total, give the differences: the rows are added up.",
        )


def _are_running_totals(failures: Floats, exposure: Floats) -> bool:
    """Whether the exposure rises in long series, from about 0 or with failures that never fall."""
    rises = np.diff(exposure) > 0
    begins = np.append(True, ~rises)
    if len(exposure) < _FEWEST_RISING * begins.sum():
        return False
    usual_rise = np.median(np.diff(exposure)[rises])
    begins_near_zero = np.median(exposure[begins]) < _NEAR_ZERO * usual_rise
    return bool(begins_near_zero or (np.diff(failures)[rises] >= 0).all())
