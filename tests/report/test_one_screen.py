"""What a command prints by default, what --details adds, and the gate of --fail-on."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from support import DATA, LANE, MODELS, ROOT, log_of, simulated_log
from typer.testing import CliRunner

import lambdamu
from lambdamu.api.options import COMMAND_GROUPS, COMMAND_OPTIONS
from lambdamu.cli import app
from lambdamu.core.results import Row
from lambdamu.core.units import show_percent, show_time
from lambdamu.report.sheets import value_or_bound, with_interval

DRIVES = DATA / "drives"
READING = ("--by", "rain", "--failed-when", "empty(offset_m) or abs(offset_m) > 0.5")
ESTIMATE = ("estimate", DRIVES / "release_1.1.parquet", *READING, "--longer-than", "1s")


def screen_of(*words):
    result = CliRunner().invoke(app, list(map(str, words)))
    assert result.exit_code in (0, 1), result.stderr
    return result.stdout + result.stderr


def test_the_first_commands_fit_one_screen_and_say_the_answer_once(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    rates = tmp_path / "r.json"
    estimated = screen_of(
        *ESTIMATE, "--unit", "h", "--require", "long_outage_rate < 120/h", "-o", rates
    )
    model = MODELS / "lane_keeping.yaml"
    solved = screen_of("solve", model, "--rates", rates, "--require", "failure_frequency < 2e-5/h")
    recipe = (ROOT / "Makefile").read_text().partition("\ndemo:")[2].splitlines()[1]
    demo = screen_of(*shlex.split(recipe)[1:])
    assert all(len(screen.splitlines()) <= 32 for screen in (estimated, solved, demo))
    assert estimated.count("99 [74, 130]") == 1 and "0.363 s" in estimated
    assert "Method: renewal, as" in estimated
    assert "even the upper confidence limit, 94.91/h, keeps it" in estimated
    assert "Caveat" not in estimated and "5 more caveats" in estimated
    # Häring et al.'s MTTF, and their rate by restarts after 3, without rain.
    assert "8.64 s" in demo and "0.0611" in demo
    assert len(json.loads(rates.read_text())["caveats"]) == 6


def test_a_caveat_is_shown_with_the_method_or_the_verdict_that_it_bears_on(run):
    assert "missed_sequences" in run(*ESTIMATE, "--show", "weibull").err
    with_margin = run(*ESTIMATE, "--require", "unavailability < 0.2")
    assert "with its margin" in with_margin.out and "not_exponential" not in with_margin.err
    assert (
        with_margin.err.count("Caveat") == 1 and "unseen_long_outages (rain=75)" in with_margin.err
    )
    refused = run(*ESTIMATE, "--show", "weibul")
    assert refused.code == 2 and 'Did you mean "weibull"' in refused.err


def test_many_conditions_are_cut_to_the_least_favourable_and_keep_the_one_that_decides():
    logs = [simulated_log(i, mttf=10 + 5 * i, duration=600, site=f"s{i:02}") for i in range(20)]
    logs = [log.assign(run=i) for i, log in enumerate(logs)]
    rates = lambdamu.estimate_rates(
        pd.concat(logs), by="site", require=["unavailability < 0.9", "failure_rate > 1/h"]
    )
    shown = {line[:3] for line in repr(rates).splitlines() if line[1:3].isdigit()}
    assert len(shown) == 16 and "least favourable of 20 conditions" in repr(rates)
    assert {verdict.condition["site"] for verdict in rates.requirements} <= shown
    upper = {
        site: rates.row("unavailability", site=site).high for site in pd.concat(logs).site.unique()
    }
    assert set(sorted(upper, key=upper.get)[-15:]) <= shown
    assert all(site in rates._as_text(details=True) for site in upper)


def test_a_required_state_is_on_the_screen(run):
    model, subject = MODELS / "highway_pilot.yaml", "probability(S3)"
    times = [word for time in ("1h", "2h", "3h") for word in ("--at", time)]
    assert "probability of S3" in run("solve", model, *times, "--require", f"{subject} < 1").out


def test_a_comparison_leads_with_what_is_required_and_hides_nothing_worse(run):
    against = ("--against", DRIVES / "release_1.0.parquet", "--run", "drive")
    printed = run(*ESTIMATE, *against, "--require", "unavailability_ratio < 5").out
    title, _, _, *lines = printed.partition("\nOf 8 ratios")[0].splitlines()
    assert title.startswith("Against the old release")
    assert [line.split()[1] for line in lines] == ["unavailability"] * 2 + ["outages", "μ"]
    assert all("WORSE" in line for line in lines[2:])


@pytest.mark.parametrize(
    ("limit", "verdict", "strict", "lenient"),
    [(0.9, "met", 0, 0), (0.8, "not shown", 1, 0), (0.3, "violated", 1, 1)],
)
def test_the_gate_changes_the_exit_code_and_no_verdict(run, limit, verdict, strict, lenient):
    words = ("estimate", LANE, "--by", "rain", "--require", f"unavailability < {limit}", "--json")
    by_default, gated = run(*words), run(*words, "--fail-on", "violated")
    assert (by_default.code, gated.code) == (strict, lenient) and by_default.out == gated.out
    assert json.loads(gated.out)["requirements"][0]["verdict"] == verdict
    assert ("Not every requirement is met" in gated.err) == (strict != lenient)


def test_a_mistyped_gate_is_refused(run):
    refused = run("solve", MODELS / "lane_detector.yaml", "--fail-on", "violate")
    assert refused.code == 2 and 'Did you mean "violated"' in refused.err


@pytest.mark.parametrize("method", ["exponential", "mean_times", "lifelines_exponential"])
def test_a_method_that_only_counts_gives_no_pass_where_the_rate_has_no_upper_limit(method):
    # Independent draws fit any rate that is high enough.
    log = log_of(np.random.default_rng(1).choice(["o", "f"], 60), step=5.0)
    rates = lambdamu.estimate_rates(log, require=f"failure_rate({method}) < 1/s")
    assert (
        rates.row("failure_rate").high is None and rates.row("failure_rate", method=method).high < 1
    )
    assert not rates.met and "counting_too_low" in rates.requirements[0].findings


@pytest.mark.parametrize(
    ("time_s", "said"),
    [
        (0, "0 s"),
        (0.005, "5 ms"),
        (0.3633, "0.363 s"),
        (60, "1 min"),
        (90, "90 s"),
        (3600, "1 h"),
        (7199.2, "2 h"),
        (3 * 86400, "3 d"),
        (1.078e8, "29,944 h"),
        (3.6e10, "10,000,000 h"),
    ],
)
def test_times_are_in_a_unit_that_a_person_would_say(time_s, said):
    assert show_time(time_s, 3) == said


def test_a_time_and_its_limits_share_a_unit_and_hours_stay_hours():
    def mttr(*numbers):
        return Row(
            quantity="mttr", unit="h", **dict(zip(("value", "low", "high"), numbers, strict=True))
        )

    assert with_interval(mttr(1e-4, 5e-5, 0.1)) == "0.36 s [0.18, 360]"
    assert with_interval(mttr(500.0, 400.0, None)) == "500 h [400, ∞]"
    assert value_or_bound(mttr(None, 0.0, 0.25)) == "< 15 min"


def test_a_percentage_has_no_exponent_and_is_whole_only_if_it_is():
    assert [show_percent(share) for share in (0.034, 0.996, 1)] == ["3.4%", "99.6%", "100%"]


def test_the_help_lists_every_command_and_option_in_a_group(run):
    assert sorted(name for names in COMMAND_GROUPS.values() for name in names) == sorted(
        COMMAND_OPTIONS
    )
    assert "From logs to rates:\n  estimate" in run("--help").out
    sections = run("estimate", "--help").out.split("\n\n")
    flags = {s.splitlines()[0]: s.count("\n  -") for s in sections if "\n  -" in s}
    assert sum(flags.values()) == len(COMMAND_OPTIONS["estimate"]) and max(flags.values()) <= 12
    assert {"Questions:", "Counting:", "Output:", "Reading: the file:"} <= set(flags)


def test_a_margin_is_told_apart_from_the_confidence_limit_and_a_limit_may_be_in_percent(run):
    missed = run(*ESTIMATE, "--require", "unavailability < 7.5%")
    said = " ".join(missed.out.split())
    assert "upper confidence limit is 0.0713, or 0.08109 with a margin" in said
    assert missed.code == 1 and "--outages" in missed.err and "Similarly for rain=0" in missed.err
    assert run(*ESTIMATE, "--require", "unavailability < 8.2 %").code == 0
    assert run(*ESTIMATE, "--require", "failure_rate < 5%").code == 2
