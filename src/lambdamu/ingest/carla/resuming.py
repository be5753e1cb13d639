"""The name of each run in a store, and whether it is there from start to end."""

from dataclasses import replace
from typing import NamedTuple

from lambdamu.core.files import PathLike
from lambdamu.ingest.carla.campaign import Campaign, Run, runs_of
from lambdamu.ingest.lanes.detectors import Detector
from lambdamu.ingest.store.catalogue import entries_of
from lambdamu.ingest.vocabulary import DETECTOR


class Plan(NamedTuple):
    """All runs, the names of those that are finished, and of those whose code is not known."""

    runs: list[Run]
    finished: set[str]
    unhashed: set[str]


def plan_runs(campaign: Campaign, detector: Detector, store: PathLike | None) -> Plan:
    """A run's name ends in its detector's hash.

    Earlier releases knew no hash. Their runs keep their names and count as this detector's, unless
    the store shows that the campaign has been driven with other code since.
    """
    records = {entry.source: entry.record for entry in entries_of(store)}
    label = detector.label
    of_campaign = (record for name, record in records.items() if f" {campaign.mark}" in name)
    has_changed = any(record.get(DETECTOR, label) != label for record in of_campaign)

    def named(run: Run) -> Run:
        hashed, earlier = f"{run.name}-{detector.code_hash}", records.get(run.name)
        if earlier and hashed not in records:
            is_ours = earlier[DETECTOR] == label if DETECTOR in earlier else not has_changed
            if is_ours:
                return run
        return replace(run, name=hashed)

    runs = list(map(named, runs_of(campaign)))
    finished = {run.name for run in runs if records.get(run.name, {}).get("complete")}
    return Plan(runs, finished, {name for name in finished if DETECTOR not in records[name]})
