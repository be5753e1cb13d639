import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import DATA, LANE, MODELS, log_of, model_of, simulated_log

import lambdamu

HOSTILE = '<img src="x.png"> $\\frac{ & {{7*7}}'

PILOT = MODELS / "highway_pilot.yaml"

COMMANDS = {
    "estimate": ["estimate", LANE, "--by", "rain"],
    "solve": ["solve", PILOT, "--at", "2h"],
    "resolution": ["solve", MODELS / "vehicle_resolved.yaml", "--at", "2000h"],
    "statechart": ["solve", MODELS / "heater.yaml", "--at", "100h"],
    "sensitivity": [
        "sensitivity",
        PILOT,
        "--sweep",
        "takeover",
        "--sweep",
        "fault,bad_condition",
        "--points",
        "5",
        "--require",
        "risk < 1e-4",
    ],
    "simulate": ["simulate", MODELS / "lane_detector.yaml", "--at", "1min", "--seed", "7"],
    "hara": ["hara", DATA / "fuel_display_hara.csv"],
    "network": ["hara", DATA / "hara/braking.yaml"],
    "plan": ["plan", "--target", "1e-4/h"],
    "look": ["look", LANE],
}


def console_of(page):
    """What Chromium complains of. The page's policy turns any outside request into a complaint."""
    if not shutil.which("chromium"):
        pytest.skip("needs Chromium (Debian: chromium)")
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    options = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--enable-logging=stderr",
        "--dump-dom",
        *offline,
    ]
    command = ["chromium", *options, f"--user-data-dir={page.parent / 'profile'}", page.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    assert "How this was computed" in done.stdout
    return [line for line in done.stderr.splitlines() if "CONSOLE" in line]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_page_stands_alone_and_opens_cleanly(name, run, tmp_path):
    page = tmp_path / "r.html"
    assert run(*COMMANDS[name], "--report", page).code == 0
    text = page.read_text()
    assert "default-src 'none'" in text and "http://" not in text and "<script" not in text
    assert ("<figure" in text) == (name not in ("plan", "look")) and ("SHA-256" in text) == (
        name != "plan"
    )
    assert console_of(page) == []


def test_the_browser_check_notices_an_outside_request(tmp_path):
    lambdamu.plan(target="1/h").report(page := tmp_path / "r.html")
    page.write_text(page.read_text().replace("</body>", '<img src="beside.png"></body>'))
    assert console_of(page)


def test_the_answer_and_its_caveats_lead_and_the_record_ends(tmp_path):
    rates = lambdamu.estimate_rates(LANE, by="rain")
    rates.report(page := tmp_path / "r.html")
    marks = (
        "Recommended estimates",
        "inspections_too_sparse",
        "<figure",
        "Other methods",
        lambdamu.__version__ + "</dd>",
        rates.inputs[0].sha256,
    )
    places = [page.read_text().index(mark) for mark in marks]
    assert places == sorted(places)


@pytest.mark.parametrize(
    "answer",
    [
        lambda: lambdamu.estimate_rates(
            simulated_log(1, **{HOSTILE: HOSTILE + "$", "run": HOSTILE + "$"}), by=HOSTILE
        ),
        lambda: lambdamu.estimate_rates(log_of("ooo", a=HOSTILE), by="a"),
        lambda: lambdamu.estimate_rates(
            pd.DataFrame({"state": ["a", "b", HOSTILE] * 9, "duration_s": range(1, 28)}),
            states=["a", "b", HOSTILE],
        ),
        lambda: lambdamu.solve(
            model_of((HOSTILE + "$", "b", "1/h"), ("b", "b", "1/h"), down=["b"], name=HOSTILE), at=1
        ),
    ],
)
def test_users_text_stays_text_in_pages_plots_and_notebooks(answer, tmp_path):
    result = answer()
    result.report(tmp_path / "r.html")
    for text in ((tmp_path / "r.html").read_text(), result._repr_html_()):
        assert '<img src="x' not in text and "&lt;img" in text and "<table>" in text
    for name in result.figures:
        axes = result.plot(name, Figure().add_subplot())
        axes.figure.savefig(io.BytesIO())
        assert name.startswith("diagram") or axes.get_xlabel()


def test_a_bound_is_drawn_as_an_arrow_and_never_as_a_value():
    axes = lambdamu.estimate_rates(LANE, by="rain").plot("failure_rate", Figure().add_subplot())
    drawn = [line.get_marker() for line in axes.lines if np.isfinite(line.get_ydata()).all()]
    assert (drawn.count("^"), drawn.count("o"), drawn.count("s")) == (4, 0, 4)
    assert axes.get_ylabel() == "λ (1/s)"


def test_a_verdict_is_highlighted_and_a_label_that_reads_like_one_is_not():
    log = simulated_log(1, road="VIOLATED road")
    page = lambdamu.estimate_rates(log, by="road", require="unavailability < 1e-9")._repr_html_()
    assert page.count('class="failed"') == 1 and '<td class="failed">VIOLATED</td>' in page
