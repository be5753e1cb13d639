import json

import numpy as np
import pandas as pd
import pytest
from support import close, codes, limits, parts_of, simulated_log, value

import lambdamu
from lambdamu import InputError, estimate_rates
from lambdamu.estimate.methods.dependence import ChannelPair
from lambdamu.estimate.sequences.channels import relabelled
from lambdamu.estimate.sequences.evidence import observed_episodes
from lambdamu.estimate.sequences.from_logs import read_series
from lambdamu.ingest.discovery import find_sources
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.options import checked_options

AB = {"a": "a == 1", "b": "b == 1"}
ABC = AB | {"c": "c == 1"}


def channels_log(seed, names="ab", common_mttf=None, duration=3000, mttf=30, mttr=2, **more):
    def failed(offset, mttf):
        return simulated_log(10 * seed + offset, mttf, mttr, 0.25, duration).failed

    common = failed(9, common_mttf) if common_mttf else 0
    flags = {name: failed(i, mttf) | common for i, name in enumerate(names)}
    return pd.DataFrame({"time": 0.25 * np.arange(len(flags["a"])), **flags, **more})


def assert_same_series(rates, channel, alone):
    rows = [r for r in rates.rows if r.condition["channel"] == channel and r.method != "dependence"]
    assert [(r.method, r.quantity) for r in rows] == [(r.method, r.quantity) for r in alone.rows]
    for row, other in zip(rows, alone.rows, strict=True):
        assert (row.value, row.low, row.high) == close((other.value, other.low, other.high), 1e-5)


def test_each_series_has_the_results_of_its_own_criterion():
    rng = np.random.default_rng(0)
    log = channels_log(1, "abc", 200, 1200).astype(float)
    log["time"] += rng.uniform(0, 0.05, len(log))
    log.loc[rng.random(len(log)) < 0.004, "b"] = np.nan
    log = log.assign(run=log.index // 1700, wet=log.index % 900 < 5000).drop(range(2000, 2100))
    options = {"by": "wet", "longer_than": "1s", "where": "time < 500 or time > 530"}
    rates = estimate_rates(log, channel=ABC, down_when="count(A, b, c) >= 2", **options)
    criteria = {
        "b": "b == 1",
        "a & b": "a == 1 and b == 1",
        "system": "(a == 1 and b == 1) or (a == 1 and c == 1) or (b == 1 and c == 1)",
    }
    for channel, criterion in criteria.items():
        assert_same_series(rates, channel, estimate_rates(log, failed_when=criterion, **options))
    kept = log[(log.time < 500) | (log.time > 530)]
    assert rates.rows_read["partly_judged"] == kept.b.isna().sum() > 0


def test_a_channel_with_many_missing_verdicts_withholds_only_its_own_pass():
    log = channels_log(2).astype(float)
    log.loc[log.index % 20 == 0, "b"] = np.nan
    require = ["unavailability(a) < 0.5", "unavailability(b) < 0.5"]
    a, b = estimate_rates(log, channel=AB, require=require).requirements
    assert a.met and not b.met and "verdicts_missing" in b.findings


def test_channels_are_debounced_before_they_are_combined():
    a, b = [0] * 20 + [1, 1, 1, 0, 1, 1, 1] + [0] * 20, [0] * 23 + [1] + [0] * 23
    log = pd.DataFrame({"time": np.arange(47.0), "a": a, "b": b})
    assert value(estimate_rates(log, channel=AB), "failed_inspections", channel="system") == 0
    bridged = estimate_rates(log, channel=AB, min_recovery="2s")
    assert value(bridged, "failed_inspections", channel="system") == 1


def test_logs_of_changes_have_channels_too():
    rows = [(0, 0, 0), (10, 1, 0), (12, 1, 1), (15, 0, 1), (16, 0, 0), (100, 0, 0)]
    log = pd.DataFrame(rows, columns=["time", "a", "b"])
    rates = estimate_rates(log, channel=AB, layout="changes")
    assert value(rates, "longest_outage", channel="system") == close(3)
    assert value(rates, "dependence_factor") == close(0.03 / (0.05 * 0.04))


def test_the_dependence_factor_is_the_ratio_of_shares_and_beta_that_of_rates():
    log = channels_log(3, common_mttf=90, duration=40_000)
    rates = estimate_rates(log, channel=AB)
    factor = (log.a & log.b).mean() / (log.a.mean() * log.b.mean())
    assert value(rates, "dependence_factor") == close(factor, 1e-6)
    beta, low, high = limits(rates, "beta_factor")
    assert low < (1 / 90) / (1 / 90 + 1 / 30) < high and high - low < 0.1 and low < beta < high


def pair_of(log):
    options = checked_options({"channel": AB})
    series, _ = read_series(find_sources(log, options, Ledger()), options, ())
    states = series.states["a"] + 2 * series.states["b"]
    return ChannelPair(observed_episodes(relabelled(series.joint, states))[0])


def test_independent_channels_with_heavy_tails_are_seldom_accused():
    def heavy(rng, size):
        return rng.lognormal(np.log(0.5), 1.5, size)

    pairs = [pair_of(channels_log(seed, duration=1500, mttf=20, mttr=heavy)) for seed in range(40)]
    factors = [pair.dependence_factor(0.95) for pair in pairs]
    assert sum(not factor.low <= 1 <= factor.high for factor in factors) <= 3
    assert sum(bool(pair.contradiction()) for pair in pairs) <= 3


def test_a_rare_long_common_outage_contradicts_independence():
    log = channels_log(5, duration=20_000, mttf=8, mttr=1)
    assert not pair_of(log).contradiction()
    log.loc[30_000:30_080, ["a", "b"]] = 1
    pair = pair_of(log)
    assert pair.dependence_factor(0.95).low < 1 and "1 joint outage over" in pair.contradiction()


def test_without_a_joint_outage_there_is_only_an_upper_limit():
    frame = np.arange(10_000)
    log = pd.DataFrame({"time": frame * 0.1, "a": frame % 100 == 5, "b": frame % 100 == 55})
    row = estimate_rates(log, channel=AB).row("dependence_factor")
    # Chance gives one joint frame, and none was seen.
    assert (row.value, row.low, row.high) == close((None, 0, -np.log(0.05)), 1e-6)
    never = estimate_rates(log.assign(b=0), channel=AB)
    assert limits(never, "dependence_factor") == (None, 0, None)
    assert not any(row.quantity == "beta_factor" for row in never.rows)


def test_a_requirement_is_on_every_series_unless_it_names_some():
    subjects = ["unavailability", "unavailability(System)", "unavailability(b&a, panel)"]
    require = [f"{subject} < 0.05" for subject in subjects] + ["dependence_factor < 0.1"]
    verdicts = estimate_rates(
        channels_log(5, duration=9000, mttf=15), channel=AB, require=require
    ).requirements
    assert [verdict.verdict for verdict in verdicts] == ["violated", "met", "met", "violated"]
    assert [verdict.condition["channel"] for verdict in verdicts[1:3]] == ["system", "a & b"]


def test_a_store_remembers_its_channels_and_a_release_is_compared_by_them(tmp_path):
    log = channels_log(6, duration=600)
    lambdamu.ingest_logs(log, store := tmp_path / "store", channel=AB, down_when="a or b")
    assert (pd.read_parquet(store).state == "failed").sum() == (log.a | log.b).sum()
    stored = estimate_rates(store)
    assert value(stored, "failed_inspections", channel="system") == (log.a | log.b).sum()
    assert value(estimate_rates(store, failed_when="b == 1"), "failed_inspections") == log.b.sum()

    stored.save(old := tmp_path / "old.json")
    worse = channels_log(7, duration=600, mttf=3)
    compared = estimate_rates(worse, channel=AB, down_when="a or b", against=old)
    assert compared.row("failure_rate_ratio", channel="a").verdict == "worse"
    with pytest.raises(InputError, match='"a or b", and the new one by "a and b"'):
        estimate_rates(worse, channel=AB, against=old)


def test_a_formula_is_fitted_to_each_series():
    log = pd.concat(channels_log(8 + x, duration=900, mttf=40 / 2**x, x=x, run=x) for x in range(3))
    rates = estimate_rates(log, channel=AB, formula="x")
    alone = estimate_rates(log, failed_when="b == 1", formula="x")
    assert_same_series(rates, "b", alone)
    where = {"channel": "b", "x": 1.5}
    model = {"states": {"ok": {"initial": 1}, "lost": {"down": True}}}
    mttfs = [
        value(
            lambdamu.solve(
                model | {"transitions": [{"from": "ok", "to": "lost", "fitted": fitted}]}, rates=r
            ),
            "mttf",
        )
        for r, fitted in (
            (rates, {"event": "failure", "where": where}),
            (alone, {"event": "failure", "where": {"x": 1.5}}),
        )
    ]
    assert mttfs[0] == close(mttfs[1], 1e-5)


def test_the_report_and_the_lists_have_each_channel(tmp_path):
    log = channels_log(9, common_mttf=100, duration=400)
    rates = estimate_rates(log, channel=AB)
    text, tables = parts_of(rates, tmp_path)
    assert "around long outage 1 of the system" in text and "Dependence of each pair" in text
    (pairs,) = (rows for title, rows in tables.items() if title.startswith("Failing together"))
    assert [row[0] for row in pairs] == ["a & b"]
    failed_s = rates.outages().groupby("channel").duration_s.sum()
    assert failed_s["b"] == close(0.25 * log.b.sum())
    assert failed_s["system"] == close(0.25 * (log.a & log.b).sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": AB, "down_when": "a and lidar"}, '"lidar" is not a channel'),
        ({"channel": {"a": "a == 1", "System": "b == 1"}}, "stands for all channels"),
        ({"channel": ["a=a == 1", "A=b == 1"]}, "Two channels are called"),
        ({"channel": ["a == 1", "b == 1"]}, "is not a name, an = and a criterion"),
        ({"channel": ["a=a == 1"]}, "two channels or more"),
        ({"channel": {f"c{i}": "a == 1" for i in range(9)}}, "9 channels, which is over 8"),
        ({"channel": {"a": "a == 1", "NA": "b == 1"}}, "reserved word"),
        ({"channel": AB, "down_when": "not a"}, "true although no channel has failed"),
        ({"channel": AB, "down_when": "count(a, b) > 2"}, "false although all channels"),
        ({"channel": ABC, "down_when": "count(a, b, c) in (1, 3)"}, "can repair the system"),
        ({"channel": AB, "down_when": "a == 'failed'"}, "does not say which channels"),
        ({"channel": AB, "failed_when": "a == 1"}, "both say what the state is"),
        ({"failed_when": "a == 1", "down_when": "a"}, "needs channels"),
        ({"channel": {"a": "a == 1", "b": "d == 1"}}, '"d"'),
        ({"channel": AB, "by": "Channel"}, "which a column cannot be as well"),
        ({"channel": AB, "misjudged": 0.01}, "cannot be combined"),
        ({"channel": AB, "layout": "events"}, "--channel does not apply"),
        ({"channel": AB, "require": "unavailability(c) < 1"}, "The channels are: a, b"),
    ],
)
def test_bad_channels_are_refused_with_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        estimate_rates(channels_log(0, "abc", duration=20), **options)


def test_the_command_takes_channels_and_says_how_to_require_the_system(run, tmp_path):
    channels_log(10, duration=600).to_csv(path := tmp_path / "log.csv", index=False)
    words = ["estimate", path, "--channel", "a=a == 1", "--channel", "b = b == 1"]
    result = run(*words, "--require", "unavailability < 0.01", "-o", tmp_path / "r.json")
    assert result.code == 1 and "unavailability(system) < 0.01" in result.err
    assert json.loads((tmp_path / "r.json").read_text())["settings"]["by"] == ["channel"]
    assert "partly_judged" not in codes(lambdamu.load_rates(tmp_path / "r.json"))
