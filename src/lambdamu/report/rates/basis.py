"""What an estimate rests on: what counted as a failure, and how much was observed."""

from collections.abc import Iterator

from lambdamu.core.errors import counted, listed
from lambdamu.core.results import OLD_RELEASE_PREFIX, Results
from lambdamu.ingest.ledger import summary_of
from lambdamu.report.rates.unrepaired_sheets import side_by_side
from lambdamu.report.sheets import Sheet

_MOST_WAYS = 12
# The options that change what counts, and what each of them says.
_MEANINGS = {
    "min_recovery": "Recoveries shorter than {} count as failed.",
    "min_failure": "Failures shorter than {} count as operational.",
    "max_gap": "Steps longer than {} are unobserved time.",
    "population": "{} units were watched.",
}


def basis_sheets(rates: Results, rows_read: dict[str, int]) -> list[Sheet]:
    """The criterion, and the exposure in each condition."""
    observed = [row for row in rates.rows if row.method == "observed" and row.value is not None]
    account = f"{summary_of(rows_read)}." if {"all", "used"} <= rows_read.keys() else ""
    return [_criterion(rates), side_by_side("Exposure", observed, account)]


def _criterion(rates: Results) -> Sheet:
    ways: dict[tuple[str, str, bool], list[str]] = {}
    for source in rates.inputs:
        way = source.reading, source.criterion, source.is_of_old_release
        ways.setdefault(way, []).append(source.path)
    rows = []
    for (reading, criterion, is_of_old_release), paths in list(ways.items())[:_MOST_WAYS]:
        logs = (OLD_RELEASE_PREFIX if is_of_old_release else "") + listed(paths, 3)
        rows.append([criterion or "the failures that it lists", logs, reading])
    notes = list(_notes(rates))
    if len(ways) > _MOST_WAYS:
        more = counted(len(ways) - _MOST_WAYS, "further way")
        notes.append(f"The inputs at the end show {more} in which logs were read.")
    return Sheet("Failure criterion", ["criterion", "log", "read as"], rows, 3, " ".join(notes))


def _notes(rates: Results) -> Iterator[str]:
    settings = rates.settings
    if len(states := settings.get("states", ())) > 1 and states != ["operational", "failed"]:
        yield f"The states are {listed(states, 30)}, of which the first is operational."
    yield from (text.format(settings[key]) for key, text in _MEANINGS.items() if key in settings)
    if "window" in settings:
        yield "Watching lasted from {} to {}.".format(*settings["window"])
    if (exact_states := settings.get("exact_states", ["none"])) != ["none"]:
        yield f"Each entry into {listed(exact_states, 30)} is dated exactly."
    if "misjudged" in settings:
        yield "Some verdicts are taken to be wrong; the estimates are of the states behind them."
