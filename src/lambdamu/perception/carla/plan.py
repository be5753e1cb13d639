"""Work out which runs of a campaign a store has already, so that a harvest can resume."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from lambdamu.core.errors import counted, quoted
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Row
from lambdamu.ingest.store.part import Entry, entries_of
from lambdamu.ingest.vocabulary import DETECTOR
from lambdamu.perception.carla.campaign import Campaign, Run, runs_of
from lambdamu.perception.lanes.detectors import Detector


class Plan(NamedTuple):
    """All runs of a campaign, and the names of those that the store has finished.

    The caveats say where it is not known that the finished runs were driven with this detector.
    """

    runs: list[Run]
    finished: set[str]
    caveats: list[Caveat]


def plan_runs(campaign: Campaign, detector: Detector, store: PathLike | None) -> Plan:
    """Look up each run of the campaign in `store`, which need not exist yet."""
    stored = _open_stored_runs(store, campaign, detector)
    runs: list[Run] = []
    finished: list[Entry] = []
    for run in runs_of(campaign, detector.code_hash):
        entry = stored.get(run.name)
        # A stored run keeps its name, so that driving it again replaces its rows.
        runs.append(run._replace(name=entry.source) if entry else run)
        if entry and _is_finished(entry):
            finished.append(entry)
    caveats = []
    if not detector.code_hash:
        message = (
            f"The module of {quoted(detector.function)} is not installed, in the current folder or "
            "beside the campaign file, so it is not known which runs have its code."
        )
        caveats.append(Caveat("detector_not_found", message))
    caveats += _migration_caveats(finished, detector)
    return Plan(runs, {entry.source for entry in finished}, caveats)


def inspection_rows(campaign: Campaign, plan: Plan, driven: Container[str]) -> tuple[Row, ...]:
    """A result row for each run: its number of inspections, and as the method what became of it."""

    def outcome(run: Run) -> str:
        if run.name in driven:
            return "driven"
        return "in_store" if run.name in plan.finished else "to_drive"

    return tuple(
        Row(
            quantity="inspections",
            value=campaign.ticks("duration") // campaign.ticks("interval") + 1,
            method=outcome(run),
            condition={"run": run.name, **run.condition, "seed": run.seed},
        )
        for run in plan.runs
    )


def _is_finished(entry: Entry) -> bool:
    """Whether a stored run was driven to its end and has at least one verdict."""
    return bool(entry.record.get("complete")) and any(entry.rows(["state"])["state"].to_pylist())


def _open_stored_runs(
    store: PathLike | None, campaign: Campaign, detector: Detector
) -> dict[str, Entry]:
    """The runs of a store, each under the name that this release would give it.

    This migrates the runs of earlier releases, whose names lack the detector's hash. Such a run
    gets the present detector's hash if its record names that detector. If its record names none,
    it gets the hash unless the store shows that the campaign has been driven with other code since.
    A run that is stored under the full name comes first. Nothing in the store is changed.
    """
    entries = {entry.source: entry for entry in entries_of(store)}
    has_changed = any(
        entry.record.get(DETECTOR, detector.label) != detector.label
        for name, entry in entries.items()
        if f" {campaign.settings_hash}" in name
    )

    def has_present_detector(entry: Entry) -> bool:
        if DETECTOR in entry.record:
            return bool(entry.record[DETECTOR] == detector.label)
        return not has_changed

    migrated = {
        f"{name}-{detector.code_hash}": entry
        for name, entry in entries.items()
        if name.endswith(f" {campaign.settings_hash}") and has_present_detector(entry)
    }
    return migrated | entries


def _migration_caveats(finished: Sequence[Entry], detector: Detector) -> list[Caveat]:
    """A caveat on the migrated runs that count as finished although they name no detector."""
    run_count = sum(DETECTOR not in entry.record for entry in finished)
    if not run_count:
        return []
    if detector.function:
        doubt = "which kept no hash of the detector. If its code has changed since"
    else:
        doubt = "whose built-in detector found no lane in CARLA's images. To judge the present one"
    message = (
        f"The store has {counted(run_count, 'run')} of an earlier release, {doubt}, drive the "
        "campaign into a new store."
    )
    return [Caveat("earlier_detector", message)]
