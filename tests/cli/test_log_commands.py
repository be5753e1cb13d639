import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from support import LANE, MODELS

from lambdamu import estimate_rates


def imported_by(*words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lambdamu", *words],
        capture_output=True,
        text=True,
        check=True,
    )
    return {line.split("|")[-1].strip() for line in done.stderr.splitlines()}, done.stdout


def test_help_imports_nothing_heavy():
    imported, printed = imported_by("--help")
    assert "estimate" in printed and "typer" in imported
    assert not imported & {"pandas", "lifelines", "scipy", "pyarrow", "numpy"}


def test_an_estimate_from_inspections_imports_only_what_it_needs(tmp_path):
    another_drive = pd.read_csv(LANE).assign(time=lambda log: 2 * log.time + 1)
    another_drive.to_parquet(tmp_path / "log.parquet")
    imported, _ = imported_by("estimate", LANE, tmp_path / "log.parquet", "--by", "rain")
    assert "pyarrow" in imported
    assert not imported & {"pandas", "lifelines", "duckdb", "matplotlib", "lambdamu.models.kind"}
    # A package that SciPy loads on use is listed only by its modules.
    of_scipy = {name.split(".")[1] for name in imported if name.startswith("scipy.")}
    # In older versions, scipy.special itself loads some of these.
    code = "import sys, scipy.special; print(*(m[6:] for m in sys.modules if m[:6] == 'scipy.'))"
    of_special = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    needless = {"optimize", "linalg", "sparse", "stats"}.difference(of_special)
    assert "special" in of_scipy and "optimize" in needless and not of_scipy & needless


def test_solving_with_a_rates_file_imports_no_reader_of_logs(tmp_path):
    estimate_rates(LANE, by="rain").save(rates := tmp_path / "rates.json")
    imported, _ = imported_by("solve", MODELS / "lane_keeping.yaml", "--rates", rates)
    assert "lambdamu.fits.rates_file" in imported
    assert not imported & {"pyarrow", "pandas", "lambdamu.ingest", "lambdamu.estimate.methods"}


def test_the_table_leads_with_the_answer_and_says_each_caveat_once(run):
    result = run("estimate", LANE, "--by", "rain")
    lines = result.out.splitlines()
    assert result.code == 0 and max(map(len, lines)) <= 100
    assert lines[3].split()[:3] == ["0", ">", "0.127"] and "8.64" not in result.out
    assert "8.64 s" in run("estimate", LANE, "--by", "rain", "--details").out
    assert result.err.count("too_sparse") == 1 and "148 rows read, all used" in result.err


def test_json_stands_alone_on_standard_output(run, tmp_path):
    result = run("estimate", LANE, "--by", "rain", "--json", "--sequences", tmp_path / "s.csv")
    data = json.loads(result.out, parse_constant=pytest.fail)
    assert data["format"] == 1 and len(data["inputs"][0]["sha256"]) == 64
    assert list(data["estimates"][0]) == [
        "condition",
        "method",
        "quantity",
        "value",
        "low",
        "high",
        "unit",
        "recommended",
    ]
    assert sum(r["recommended"] and r["quantity"] == "failure_rate" for r in data["estimates"]) == 4
    assert pd.read_csv(tmp_path / "s.csv").inspections.sum() == 148


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--by", "rian"], 'Did you mean "rain"'),
        (["--confidence", "95"], "Write 0.95"),
        (["--unit", "week"], "Use s, min, h or d"),
        (["--at", "soon"], "--at"),
        (["--layout", "rows"], "samples"),
        (["-o", "out.txt"], ".json"),
        (["-o", LANE], "never written over"),
        (["--failed-when", "state == failed"], "quotes"),
    ],
)
def test_bad_options_exit_2(run, options, message):
    result = run("estimate", LANE, *options)
    assert (result.code, result.out) == (2, "") and message in result.err


def test_text_from_a_log_stays_text(run, write, tmp_path):
    long = "x" * 300
    log = write(f"time,state,=who\n0,ok,=cmd()\n1,ok,[red]a[/]\n2,ok,\x1b[2J\n3,ok,{long}\n")
    result = run("estimate", log, "--by", "=who", "-o", tmp_path / "r.csv")
    assert "[red]a[/]" in result.out and "\x1b" not in result.out + result.err
    assert max(map(len, result.out.splitlines())) <= 100
    assert "'=cmd()" in set(pd.read_csv(tmp_path / "r.csv")["'=who"])


def test_look_suggests_a_command_that_works(run, write):
    log = write(
        "time,engaged,check\n0,True,Pass\n1,True,brake\n2,False,brake\n3,True,Pass\n99,True,Pass\n"
    )
    found = json.loads(run("look", log, "--json").out)
    facts = {row["quantity"]: row["value"] for row in found["results"]}
    assert (facts["runs"], facts["usual_step"], facts["gaps"]) == (1, 1, 1)
    assert [column["changes"] for column in found["columns"]] == [4, 2, 2]
    assert "check != 'Pass'" in run("look", log).out
    assert run(*shlex.split(found["command"])[1:]).code == 0


def test_ingest_says_what_it_did(run, tmp_path):
    assert "added" in run("ingest", LANE, "-o", tmp_path / "s").out
    assert "already stored" in run("ingest", LANE, "-o", tmp_path / "s").out
    assert run("ingest", LANE, "-o", LANE).code == 2
