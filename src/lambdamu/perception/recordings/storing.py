"""Judged recordings as runs of a store, in which no frame counts twice for one detector."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lambdamu.core.files import PathLike
from lambdamu.core.findings.effects import Effect
from lambdamu.core.results import Caveat
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.store.catalogue import key_of
from lambdamu.ingest.store.journal import RecordedRun, store_runs
from lambdamu.ingest.store.reconciling import Arrival
from lambdamu.ingest.vocabulary import DETECTOR, FILE, FRAME, IMAGE_HASH, PREDICTED
from lambdamu.perception.recordings.judging import Trial, Verdicts


def recorded_runs(trial: Trial, verdicts: Verdicts, makers: Mapping[str, str]) -> list[RecordedRun]:
    """A run for each recording, named after its content."""
    runs: list[RecordedRun] = []
    for number, recording in enumerate(trial.recordings):
        hashes = (verdicts.image_hashes[number, i] for i in range(len(recording.times_s)))
        content = key_of(*filter(None, hashes), *recording.conditions.values(), makers[DETECTOR])
        name, rows = _new_name(recording.path, content, runs), _rows(trial, verdicts, number)
        runs.append(RecordedRun(name, rows, {**recording.conditions, **makers}))
    return runs


def store_verdicts(
    trial: Trial,
    runs: Sequence[RecordedRun],
    store: PathLike,
    ledger: Ledger,
    caveats: Sequence[Caveat],
    replace: bool,
    keep_copies: bool,
) -> list[Arrival]:
    """All recordings, or none. The `caveats` that bear on a verdict are stored with them."""
    bearing = (c for c in (*caveats, *ledger.caveats()) if c.finding.effect is not Effect.NOTE)
    about = {"verdict": trial.judging.model_dump(), "caveats": {c.code: c.message for c in bearing}}
    arrivals = store_runs(store, runs, about, replace, keep_copies)
    for arrival in arrivals:
        ledger.notes |= arrival.ledger.notes
    return arrivals


def _new_name(path: str, content: str, taken: Sequence[RecordedRun]) -> str:
    name = f"{os.path.basename(os.path.abspath(path))} {content[:8]}"
    namesakes = sum(run.name.startswith(name) for run in taken)
    return f"{name} ({namesakes + 1})" if namesakes else name


def _rows(trial: Trial, verdicts: Verdicts, number: int) -> Iterator[dict[str, Any]]:
    recording = trial.recordings[number]
    for position, time_s in enumerate(recording.times_s):
        if found := verdicts.inspections.get(frame := (number, position)):
            file = recording.files[position] if recording.files else recording.path
            yield {
                "time": float(time_s),
                **found.columns(),
                FRAME: position,
                FILE: os.path.basename(file),
                IMAGE_HASH: verdicts.image_hashes[frame],
                **({} if trial.detector else {PREDICTED: frame in trial.predictions}),
            }
