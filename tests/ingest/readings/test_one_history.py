"""One random history, written in every layout among distracting columns, reads the same.

The reader may refuse instead, but then the right reading has to be among those that it offers.
"""

import numpy as np
import pandas as pd
import pytest

from lambdamu import read_log
from lambdamu.ingest.options import SeveralReadings

STEP_S, STEPS = 60, 1500
BEGAN = pd.Timestamp("2026-03-02")
CLOCKS = ["time", "timestamp", "checked_at", "Logged", "when"]
PAIRS = [("start", "end"), ("downtime_start", "downtime_end"), ("Opened At", "Resolved At")]
UNITS = ["unit_id", "Machine ID", "host", "line"]
WORDS = [("up", "down"), ("OK", "Failed"), ("success", "error")]


def history(rng):
    """Each unit's outages as (start, end) in steps; they begin and end on a step."""
    outages = {}
    for unit in range(rng.choice([1, 3])):
        lengths = np.column_stack([rng.geometric(1 / 50, 60) + 3, rng.geometric(1 / 8, 60) + 1])
        edges = np.cumsum(lengths).reshape(-1, 2)
        outages[f"L-{unit + 1}"] = edges[edges[:, 1] < STEPS - 1]
    return outages


def stays(edges):
    bounds = np.concatenate([[0], edges.ravel(), [STEPS]])
    return bounds[:-1], bounds[1:], np.arange(len(bounds) - 1) % 2


def as_samples(edges, names):
    step = np.arange(STEPS + 1)
    failed = np.searchsorted(edges.ravel(), step, side="right") % 2
    latency = np.where(failed, 5000, 100 + step % 9)
    return {names["clock"]: step, "status": failed, "duration_ms": latency}


def as_changes(edges, names):
    start, _, failed = stays(edges)
    return {names["clock"]: np.append(start, STEPS), "status": np.append(failed, 0)}


def as_changes_with_a_heartbeat(edges, names):
    step = np.union1d(edges, np.arange(0, STEPS + 1, 20))
    return {names["clock"]: step, "status": np.searchsorted(edges.ravel(), step, side="right") % 2}


def as_events(edges, names):
    return {names["clock"]: edges.ravel(), "event": ["fault_start", "fault_end"] * len(edges)}


def as_outages(edges, names):
    return dict(zip(names["pair"], edges.T, strict=True))


def as_outages_with_lengths(edges, names):
    return as_outages(edges, names) | {"duration_min": np.diff(edges).ravel()}


def as_stays(edges, names):
    start, end, failed = stays(edges)
    return dict(zip(names["pair"], (start, end), strict=True)) | {"status": failed}


def as_durations(edges, names):
    start, end, failed = stays(edges)
    return {"status": failed, "duration_min": end - start}


def as_dated_durations(edges, names):
    return {names["clock"]: stays(edges)[0]} | as_durations(edges, names)


LAYOUTS = [
    *(as_samples, as_changes, as_changes_with_a_heartbeat, as_events, as_outages),
    *(as_outages_with_lengths, as_stays, as_durations, as_dated_durations),
]


def written(rng, outages, layout):
    def pick(options):
        return options[rng.integers(len(options))]

    names, unit, words = {"clock": pick(CLOCKS), "pair": pick(PAIRS)}, pick(UNITS), pick(WORDS)
    frame = pd.concat(
        pd.DataFrame(layout(edges, names) | ({unit: name} if len(outages) > 1 else {}))
        for name, edges in outages.items()
    )
    moments = [c for c in (names["clock"], *names["pair"]) if c in frame]
    if moments:
        frame = frame.sort_values(moments[0], kind="stable")
        frame[moments] = frame[moments].apply(lambda s: BEGAN + pd.to_timedelta(s * STEP_S, "s"))
    size = len(frame)
    distractions = {
        "row": np.arange(size),
        "ns": rng.integers(5, 12, size),
        "speed": rng.uniform(0, 130, size).round(1),
        "weather": rng.choice(["sun", "rain", "fog"], size),
        "worker": np.arange(size) % 4,
        "firmware_date": "2025-11-03",
        "ticket": [f"INC{i:05}" for i in range(size)],
        "severity": rng.choice(["normal", "high"], size),
    }
    if "status" in frame:
        distractions["message"] = np.where(frame.status, "timeout", "all fine")
        frame["status"] = np.array(words)[frame.status]
    frame = frame.assign(**{n: cells for n, cells in distractions.items() if rng.random() < 0.5})
    return frame[rng.permutation(frame.columns)]


def outages_read(path, **options):
    """The start and end of every outage, in steps from each run's beginning or the history's."""
    frame, found = read_log(path, **options).to_frame(), []
    for _, own in frame.groupby("run"):
        step = (own.time - (BEGAN.timestamp() if own.time.max() > 1e9 else 0)).to_numpy() / STEP_S
        failed = np.concatenate([[0], own.state == "failed", [0]])
        found += np.append(step, step[-1])[np.flatnonzero(np.diff(failed))].reshape(-1, 2).tolist()
    return sorted(found)


def with_added(options, added):
    return {**options, **added, "run": [*options.get("run", ()), *added.get("run", ())]}


def outages_by_each_choice(path, depth=0, **options):
    try:
        return [outages_read(path, **options)]
    except SeveralReadings as refusal:
        assert refusal.cause and depth < 3
        return [
            found
            for _, added in refusal.choices
            for found in outages_by_each_choice(path, depth + 1, **with_added(options, added))
        ]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(8))
def test_every_layout_gives_the_history_or_offers_it(seed, layout, tmp_path):
    rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
    outages = history(np.random.default_rng(seed))
    written(rng, outages, layout).to_csv(tmp_path / "log.csv", index=False)
    found = outages_by_each_choice(tmp_path / "log.csv")
    assert sorted(np.concatenate(list(outages.values())).tolist()) in found
    if len(outages) == 1 and layout not in (as_changes, as_changes_with_a_heartbeat):
        assert len(found) == 1, "nothing here is open to doubt"
