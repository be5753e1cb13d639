"""Simulated logs and short ways to ask for results. None of it uses the product's numerics."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "data"
LANE = DATA / "lane_rain.csv"
MODELS = DATA / "models"
FALLBACK = ROOT / "tests/fixtures/fallback.yaml"


def close(value, rel=1e-9):
    """Equal in relative terms alone, since 1e-9 is a real value here."""
    if isinstance(value, tuple) and None in value:
        return tuple(None if part is None else close(part, rel) for part in value)
    return pytest.approx(value, rel=rel, abs=0)


def change_times(rng, draw_up, draw_down, duration):
    """When an alternating process that starts operational changes state."""
    times = np.zeros(1)
    while times[-1] < duration:
        stays = np.column_stack([draw_up(rng, 200), draw_down(rng, 200)]).ravel()
        times = np.append(times, times[-1] + np.cumsum(stays))
    return times[1:]


def exponential(mean):
    return lambda rng, size: rng.exponential(mean, size)


def weibull(shape, scale):
    return lambda rng, size: scale * rng.weibull(shape, size)


def simulated_log(seed, mttf=20, mttr=5, step=1.0, duration=3600, jitter=0.0, **columns):
    """Inspections of one simulated run. `mttf` and `mttr` are means, or ways to draw times."""
    rng = np.random.default_rng(seed)
    up, down = (d if callable(d) else exponential(d) for d in (mttf, mttr))
    time = np.arange(0, duration + step / 2, step)
    time = time + jitter * step * rng.uniform(-0.5, 0.5, len(time))
    failed = np.searchsorted(change_times(rng, up, down, duration + step), time) % 2
    return pd.DataFrame({"time": time, "failed": failed, **columns})


def frames_log(*lengths, step=0.05, **columns):
    """A log from the frames of each sequence in turn, of which the first is operational."""
    failed = np.repeat(np.arange(len(lengths)) % 2, lengths)
    return pd.DataFrame({"time": step * np.arange(len(failed)), "failed": failed, **columns})


def outages_log(outages, seed=0, mean_between=200, **more):
    """Outages of so many frames, in a random order and at random times."""
    rng = np.random.default_rng(seed)
    between = rng.geometric(1 / mean_between, len(outages) + 1)
    return frames_log(*np.c_[between[1:], rng.permutation(outages)].ravel(), between[0], **more)


# 300 flickers; 20 outages of 2 s, 10 of 4 s and 3 of 8 s.
FLICKER_AND_OUTAGES = [1, 2, 3] * 100 + [40] * 20 + [80] * 10 + [160] * 3


def log_of(states, step=1.0, **columns):
    """A log from a string such as 'ooffo', where '.' is an empty state."""
    words = [{"o": "operational", "f": "failed", ".": None}[letter] for letter in states]
    return pd.DataFrame({"time": step * np.arange(len(words)), "state": words, **columns})


def codes(results):
    return {caveat.code for caveat in results.caveats}


def value(results, quantity, **about):
    return results.row(quantity, **about).value


def limits(results, quantity, **about):
    row = results.row(quantity, **about)
    return row.value, row.low, row.high


def same_numbers(a, b, rel=1e-6):
    assert [(r.method, r.quantity, r.condition) for r in a.rows] == [
        (r.method, r.quantity, r.condition) for r in b.rows
    ]
    for x, y in zip(a.rows, b.rows, strict=True):
        assert (x.value, x.low, x.high) == close((y.value, y.low, y.high), rel), x


def model_of(*transitions, down=(), loss=None, **more):
    """A model from (from, to, timing) triples. The first state named is the initial one."""
    named = (name for a, b, _ in transitions for name in (a, *([b] if isinstance(b, str) else b)))
    states = {name: {"down": name in down, "loss": (loss or {}).get(name, 0)} for name in named}
    states[transitions[0][0]]["initial"] = 1
    timed = [
        {"from": a, "to": b, **(t if isinstance(t, dict) else {"rate": t})}
        for a, b, t in transitions
    ]
    return {"states": states, "transitions": timed, **more}


def parts_of(result, tmp_path, with_headings=False):
    """The text of a result's page, and the rows of each table by their title."""
    result.report(page := tmp_path / "r.html")
    text, tables = page.read_text(), {}
    for title, table in re.findall(r"<h3>([^<]*)</h3>\s*<table>(.*?)</table>", text, re.S):
        rows = table.split("<tr>")[1 if with_headings else 2 :]
        cells = (re.findall("<t[dh][^>]*>(.*?)</t[dh]>", row) for row in rows)
        tables[html.unescape(title)] = [list(map(html.unescape, row)) for row in cells]
    return html.unescape(text), tables
