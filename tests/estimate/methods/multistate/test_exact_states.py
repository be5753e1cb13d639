"""Logs of inspections in which the entry into some state has a row at its exact time."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize
from support import close, codes, limits, value

from lambdamu import InputError, estimate_rates, ingest_logs, solve
from lambdamu.api.logs import find_logs
from lambdamu.estimate.fitting.confidence_limits import garwood_drops
from lambdamu.estimate.methods.multistate_likelihood import fit_rate_matrix
from lambdamu.estimate.sequences.from_logs import read_series
from lambdamu.estimate.sequences.steps import find_steps

STATES = ("ok", "worn", "broken")
WEAR = {(0, 1): 3e-3, (0, 2): 1e-3, (1, 2): 8e-3}
EVERY_100_S = np.arange(0.0, 501, 100)


def generator(rates):
    matrix = np.zeros((3, 3))
    for pair, rate in rates.items():
        matrix[pair] = rate
    return matrix - np.diag(matrix.sum(axis=1))


def inspected(rates, units, visits=lambda _: EVERY_100_S, dated=True, seed=1):
    """A row at each visit, and if `dated` at each breakdown. A run ends with one that is final."""
    rng, matrix, rows = np.random.default_rng(seed), generator(rates), []
    for unit in range(units):
        times_s, changes_s, states = visits(rng), [0.0], [0]
        while (exits := np.maximum(matrix[states[-1]], 0)).any() and changes_s[-1] < times_s[-1]:
            changes_s.append(np.floor(changes_s[-1] + rng.exponential(1 / exits.sum())) + 1.25)
            states.append(rng.choice(3, p=exits / exits.sum()))
        breakdowns_s = [t for t, s in zip(changes_s, states, strict=True) if s == 2 and dated]
        for time_s in np.union1d(times_s, [t for t in breakdowns_s if t < times_s[-1]]):
            state = states[np.searchsorted(changes_s, time_s, side="right") - 1]
            rows.append((unit, time_s, STATES[state]))
            if not matrix[state].any():
                break
    return pd.DataFrame(rows, columns=["run", "time_s", "state"])


def named(rates):
    return [f"{STATES[origin]}:{STATES[target]}" for origin, target in rates]


def between(pair):
    return {"from_state": STATES[pair[0]], "to_state": STATES[pair[1]], "method": "panel"}


@pytest.mark.outside
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with msm (Debian: r-cran-msm)")
def test_dated_deaths_match_deathexact_of_r_msm():
    # The rates are those of msm(state ~ years, subject = PTNUM, data = cav, deathexact = 4,
    # qmatrix = ..., control = list(fnscale = 4000, reltol = 1e-16)).
    script = "write.csv(msm::cav[c('PTNUM', 'years', 'state')], row.names = FALSE)"
    cav = pd.read_csv(io.StringIO(subprocess.check_output(["Rscript", "-e", script], text=True)))
    reading = {"run": "PTNUM", "time": "years", "time_unit": "s", "states": "1,2,3,4"}
    sources, options, _ = find_logs(cav, reading | {"max_gap": "20s"})
    timeline, _ = read_series(sources, options, (), exact_states=["4"])
    pairs = [(0, 1), (0, 3), (1, 0), (1, 2), (1, 3), (2, 1), (2, 3)]
    found = np.exp(fit_rate_matrix(find_steps(timeline)[0].pooled(), pairs, 4).peak.at).tolist()
    assert found == close(
        [0.1278743, 0.0424854, 0.2251016, 0.3425955, 0.0402662, 0.1306239, 0.3064594], 1e-4
    )


@pytest.mark.parametrize("truth", [WEAR, WEAR | {(2, 0): 5e-3}], ids=["final", "repaired"])
def test_the_fit_and_its_limits_are_those_of_the_likelihood_written_out(truth):
    log = inspected(truth, 120)
    state, is_step = log.state.map(STATES.index), log.run == log.run.shift()
    steps = pd.DataFrame({"i": state.shift(), "j": state, "s": log.time_s.diff()})[is_step]
    i, j, step_s = steps.i.astype(int), steps.j, steps.s.to_numpy()

    def rows_of(matrix):
        values, vectors = linalg.eig(matrix)
        return ((vectors[i] * np.exp(np.outer(step_s, values))) @ linalg.inv(vectors)).real

    def loss(logs):
        matrix = generator(dict(zip(truth, np.exp(logs), strict=True)))
        into_broken = matrix[:, 2] * [1, 1, 0]
        unbroken = matrix - np.outer(into_broken, [0, 0, 1])
        rows = np.where((i == 2).to_numpy()[:, None], rows_of(matrix), rows_of(unbroken))
        chances = np.where((j == 2) & (i != 2), rows @ into_broken, rows[range(len(j)), j])
        return -np.log(chances).sum()

    rates = estimate_rates(log, states=STATES, transitions=named(truth), exact_states="broken")
    best = optimize.minimize(loss, np.log(list(truth.values())))
    assert [value(rates, "rate", **between(p)) for p in truth] == close(np.exp(best.x), 2e-3)
    high = limits(rates, "rate", **between((0, 2)))[2]
    others = optimize.minimize(lambda x: loss(np.insert(x, 1, np.log(high))), np.delete(best.x, 1))
    drop = garwood_drops(int(((i == 0) & (j == 2)).sum()), 0.95).high
    assert others.fun - best.fun == close(drop, 0.01)


def test_dated_entries_are_asked_about_and_reach_a_model_from_a_store(tmp_path):
    ingest_logs(inspected(WEAR, 150), tmp_path / "store", states=STATES)
    options = {"logs": tmp_path / "store", "transitions": named(WEAR)}
    with pytest.raises(InputError, match=r"(?s)--exact-states broken\..*--exact-states none"):
        estimate_rates(**options)
    assert estimate_rates(**options, exact_states="none").settings["exact_states"] == ["none"]
    rates = estimate_rates(**options, exact_states="Broken")
    assert "observation_begins_failed" not in codes(rates)
    (model,) = rates.save_model(tmp_path / "model.yaml")
    fitted = generator({pair: value(rates, "rate", **between(pair)) for pair in WEAR})
    broken = value(solve(model, at="200 s"), "unreliability")
    assert broken == close(linalg.expm(200 * fitted)[0, 2], 1e-6)


@pytest.mark.parametrize(
    "visits",
    [
        lambda rng: np.append(0, np.cumsum(rng.exponential(100, 5))),
        lambda rng: EVERY_100_S * rng.choice([0.1, 1, 3]),
        lambda _: np.array([0.0, 200, 300, 350, 375, 385]),
    ],
    ids=["random", "several timetables", "ever denser"],
)
def test_blind_visits_are_not_taken_for_dated_entries(visits):
    log = inspected(WEAR, 100, visits, dated=False).replace("worn", "ok")
    assert estimate_rates(log, new_at_start=True).rows


@pytest.mark.parametrize("new_at_start", [False, True])
def test_two_states_with_dated_failures_are_sent_to_the_layout_that_reads_them(new_at_start):
    log = inspected({(0, 2): 4e-3}, 60)
    for options in ({}, {"exact_states": "failed"}):
        with pytest.raises(InputError, match="--layout changes"):
            estimate_rates(log, new_at_start=new_at_start, **options)
    rates = estimate_rates(log, new_at_start=new_at_start, layout="changes")
    right = (log.state == "broken").sum() / log.groupby("run").time_s.max().sum()
    assert value(rates, "failure_rate", method="exponential") == close(right)
