"""The basis of an estimate, with which its page opens: the failure criterion and the exposure."""

from collections.abc import Iterator

from lambdamu.core.errors import counted, listed
from lambdamu.core.results import OLD_RELEASE_PREFIX, Results
from lambdamu.ingest.ledger import summary_of
from lambdamu.report.rates.labels import side_by_side
from lambdamu.report.sheets import Sheet, group_by

_MOST_READINGS = 12
# The settings that change what is counted, each with the sentence that states its value.
_SETTING_NOTES = {
    "min_recovery": "Recoveries shorter than {} count as failed.",
    "min_failure": "Failures shorter than {} count as operational.",
    "max_gap": "Steps longer than {} are unobserved time.",
    "population": "{} units were observed.",
}


def basis_sheets(rates: Results, rows_read: dict[str, int]) -> list[Sheet]:
    """The failure criterion, and the exposure in each condition with the account of `rows_read`."""
    observed = [row for row in rates.rows if row.method == "observed" and row.value is not None]
    account = f"{summary_of(rows_read)}." if {"all", "used"} <= rows_read.keys() else ""
    return [_criterion_sheet(rates), side_by_side("Exposure", observed, account)]


def _criterion_sheet(rates: Results) -> Sheet:
    """A line for each set of logs that were read alike, with their failure criterion."""
    read_alike = group_by(rates.inputs, lambda i: (i.reading, i.criterion, i.is_of_old_release))
    body = []
    for (reading, criterion, is_of_old_release), inputs in read_alike.items():
        release = OLD_RELEASE_PREFIX if is_of_old_release else ""
        logs = release + listed((source.path for source in inputs), 3)
        body.append([criterion or "the failures that it lists", logs, reading])
    notes = list(_setting_notes(rates))
    if len(body) > _MOST_READINGS:
        more = counted(len(body) - _MOST_READINGS, "further way")
        notes.append(f"The inputs at the end show {more} in which logs were read.")
    columns = ["criterion", "log", "read as"]
    return Sheet("Failure criterion", columns, body[:_MOST_READINGS], 3, " ".join(notes))


def _setting_notes(rates: Results) -> Iterator[str]:
    """A sentence for each setting that changes what counts as failed or as observed."""
    settings = rates.settings
    if len(states := settings.get("states", ())) > 1 and states != ["operational", "failed"]:
        yield f"The states are {listed(states, 30)}, of which the first is operational."
    for name, note in _SETTING_NOTES.items():
        if name in settings:
            yield note.format(settings[name])
    if "window" in settings:
        yield "Observation lasted from {} to {}.".format(*settings["window"])
    if (exact_states := settings.get("exact_states", ["none"])) != ["none"]:
        yield f"Each entry into {listed(exact_states, 30)} is dated exactly."
    if "misjudged" in settings:
        yield "Some verdicts are taken to be wrong; the estimates are of the states behind them."
