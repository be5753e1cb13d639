"""Judged recordings as runs of a store, in which no frame counts twice for one detector."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow.parquet as pq

from lambdamu.core.errors import InputError, counted
from lambdamu.core.files import PathLike
from lambdamu.core.findings.effects import Effect
from lambdamu.core.results import Caveat
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.recordings.judging import Trial, Verdicts
from lambdamu.ingest.recordings.recordings import Recording
from lambdamu.ingest.store.catalogue import Entry, entries_of, key_of
from lambdamu.ingest.store.journal import RecordedRun, store_runs
from lambdamu.ingest.vocabulary import DETECTOR

FRAME, FILE, IMAGE_HASH, PREDICTED = "frame", "file", "image_hash", "predicted"
# Different drives may have a few images in common, such as black ones or a standing start.
_BY_CHANCE_SHARE = 0.1


class StoredRun(NamedTuple):
    """Its name, and whether it took the place of an earlier verdict on the same frames."""

    name: str
    replaces: bool


class _Earlier(NamedTuple):
    """A run in the store, and the hashes of its images."""

    entry: Entry
    hashes: set[str]


def store_verdicts(
    trial: Trial,
    verdicts: Verdicts,
    makers: Mapping[str, str],
    store: PathLike,
    ledger: Ledger,
    caveats: Sequence[Caveat],
) -> list[StoredRun]:
    """All recordings, or none. The `caveats` that bear on a verdict are stored with them."""
    earlier = [
        _Earlier(entry, set(_column(entry, IMAGE_HASH)) - {None})
        for entry in entries_of(store)
        if IMAGE_HASH in entry.metadata.schema.names
        and entry.record["constants"].get(DETECTOR) == makers[DETECTOR]
    ]
    failed = Counter(n for (n, _), found in verdicts.inspections.items() if found.state == "failed")
    stored, runs, hashes_of = list[StoredRun](), [], {}
    for number, recording in enumerate(trial.recordings):
        frames = [(number, position) for position in range(len(recording.times_s))]
        hashes = [own for frame in frames if (own := verdicts.image_hashes[frame])]
        if same := _superseded(recording, set(hashes), earlier):
            earlier.remove(same)
            _note_changes(same.entry, failed[number], ledger)
        content = key_of(*hashes, *recording.conditions.values(), makers[DETECTOR])
        name = same.entry.source if same else _new_name(recording.path, content, stored)
        stored.append(StoredRun(name, same is not None))
        hashes_of[name] = set(hashes)
        conditions = {**recording.conditions, **makers}
        runs.append(RecordedRun(name, _rows(trial, verdicts, number), conditions))
    _note_shared_images(earlier, hashes_of, ledger)
    bearing = (c for c in (*caveats, *ledger.caveats()) if c.finding.effect is not Effect.NOTE)
    about = {"verdict": trial.judging.model_dump(), "caveats": {c.code: c.message for c in bearing}}
    store_runs(store, runs, about)
    return stored


def _column(entry: Entry, name: str) -> list[Any]:
    return list(pq.read_table(entry.path, columns=[name])[name].to_pylist())


def _superseded(
    recording: Recording, hashes: set[str], earlier: Sequence[_Earlier]
) -> _Earlier | None:
    """The stored run whose images are all among these. Another camera or truth corrects it."""
    overlapping = [
        run
        for run in earlier
        if run.entry.has_conditions(recording.conditions)
        and len(run.hashes & hashes) > _BY_CHANCE_SHARE * min(len(run.hashes), len(hashes))
    ]
    within = [run for run in overlapping if run.hashes <= hashes]
    same = max(within, key=lambda run: len(run.hashes), default=None)
    for run in overlapping:
        if same is None or (run.hashes & hashes) - same.hashes:
            raise InputError(
                f"shares {counted(len(run.hashes & hashes), 'image')} with the stored run "
                f"{run.entry.source}. Replacing that could lose frames, and keeping both counts "
                "some twice.",
                "Name all the frames of that run, or none of them; or use another store.",
                recording.path,
            )
    return same


def _note_changes(replaced: Entry, failed_now: int, ledger: Ledger) -> None:
    if (before := _column(replaced, "state").count("failed")) != failed_now:
        ledger.note(
            "verdicts_changed",
            f"The run {replaced.source} had {counted(before, 'failed frame')}, and now has "
            f"{failed_now:,}. The earlier verdicts are gone; to compare settings, use a store for "
            "each.",
        )


def _note_shared_images(
    earlier: Sequence[_Earlier], new: Mapping[str, set[str]], ledger: Ledger
) -> None:
    holder = {image: run.entry.source for run in earlier for image in run.hashes}
    for name, hashes in new.items():
        if shared := [holder[image] for image in sorted(hashes) if image in holder]:
            ledger.note(
                "images_shared",
                f"The run {name} shares {counted(len(shared), 'image')} with {shared[0]} or "
                "others. They count in each; leave copies out, or the intervals are too narrow.",
            )
        holder |= dict.fromkeys(hashes, name)


def _new_name(path: str, content: str, taken: Sequence[StoredRun]) -> str:
    name = f"{os.path.basename(os.path.abspath(path))} {content[:8]}"
    namesakes = sum(run.name.startswith(name) for run in taken)
    return f"{name} ({namesakes + 1})" if namesakes else name


def _rows(trial: Trial, verdicts: Verdicts, number: int) -> Iterator[dict[str, Any]]:
    recording = trial.recordings[number]
    for position, time_s in enumerate(recording.times_s):
        if found := verdicts.inspections.get(frame := (number, position)):
            yield {
                "time": float(time_s),
                **found.columns(),
                FRAME: position,
                FILE: os.path.basename(
                    recording.files[position] if recording.files else recording.path
                ),
                IMAGE_HASH: verdicts.image_hashes[frame],
                **({} if trial.detector else {PREDICTED: frame in trial.predictions}),
            }
