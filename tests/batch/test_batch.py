import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import jsonschema
import pytest
from filelock import FileLock
from ruamel.yaml import YAML
from support import DATA, LANE, MODELS, ROOT, simulated_log

from lambdamu import estimate_rates, load_rates
from lambdamu.api.options import COMMAND_OPTIONS, Argument
from lambdamu.batch import running
from lambdamu.batch.folder import ResultFolder
from lambdamu.batch.jobs import batch_schema, read_batch
from lambdamu.batch.record import Fingerprints
from lambdamu.core.children import Child

BATCH = """
logs: logs
require: unavailability < 0.9
criteria:
  plain:
  strict: {failed-when: failed == 0, require: [unavailability < 0.5]}
models:
  keeping: {model: model.yaml, criteria: plain, set: {takeover: 30/h}}
"""


class WarmChild(Child):
    """A real child process that serves one batch after another, which spares its imports."""

    def __init__(self, spare):
        self.spare, self.inbox = spare, None
        super().__init__(SimpleNamespace(put=lambda message: self.inbox.put(message)))

    def close(self, grace_s=0):
        # A child that is given time to clear up is still at work.
        if self.is_alive and not grace_s:
            self.spare.append(self)
        else:
            super().close(grace_s)


@pytest.fixture(scope="module")
def warm_child():
    """What stands in for the class `Child`. The batch in a subprocess below starts its own."""
    spare = []

    def take(inbox):
        child = spare.pop() if spare else WarmChild(spare)
        child.inbox = inbox
        return child

    yield take
    for child in spare:
        Child.close(child)


@pytest.fixture
def project(tmp_path, write, run, monkeypatch, warm_child):
    """A function that runs the batch from another folder, and gives its jobs by name."""
    monkeypatch.setattr(running, "Child", warm_child)
    write(simulated_log(0).to_csv(index=False), "logs/monday.csv")
    shutil.copy(MODELS / "lane_keeping.yaml", tmp_path / "model.yaml")

    def run_batch(text=BATCH, *more):
        result = run("batch", write(text, "batch.yaml"), "-o", tmp_path / "out", "--json", *more)
        result.jobs = {job["job"]: job for job in json.loads(result.out or "{}").get("jobs", ())}
        result.ran = {name for name, job in result.jobs.items() if not job["unchanged"]}
        return result

    return run_batch


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and ".lambdamu" not in str(path))
    return {path: path.read_bytes() for path in files}


@pytest.mark.slow
def test_jobs_are_their_commands_and_run_again_only_if_they_change(
    project, run, write, tmp_path, monkeypatch
):
    first, out = project(), tmp_path / "out"
    assert first.code == 1 and first.ran == {"plain", "strict", "keeping.plain"}
    assert [r["met"] for r in first.jobs["strict"]["requirements"]] == [True, False]
    junit = ElementTree.parse(out / "junit.xml").getroot()
    assert (junit.get("tests"), junit.get("failures"), junit.get("errors")) == ("6", "1", "0")
    assert junit.find(".//failure/..").get("name") == "unavailability < 0.5"
    summary = json.loads((out / "summary.json").read_text())
    assert list(summary["inputs"][0]) == ["path", "sha256", "read_as"]
    assert "least favourable value: 0.8" in junit.find(".//failure").text
    assert 'href="keeping.plain/report.html"' in (out / "index.html").read_text()
    assert not any(b"lambdamu-waiting" in text for text in contents(out).values())

    with monkeypatch.context() as here:
        here.chdir(tmp_path)
        written = (out / "keeping.plain/results.json").read_text()
        assert run(*shlex.split(first.jobs["keeping.plain"]["command"])[1:]).code == 0
        assert json.loads(written) == json.loads((out / "keeping.plain/results.json").read_text())

    write("edited", "out/keeping.plain/report.html")
    assert project().ran == {"keeping.plain"}
    os.utime(tmp_path / "logs/monday.csv", (0, 0))
    again = project()
    assert (again.code, again.ran) == (1, set())
    write((tmp_path / "model.yaml").read_text().replace("10 s\n", "11 s\n"), "model.yaml")
    assert project(BATCH.replace("< 0.5", "< 0.95")).ran == {"keeping.plain", "strict"}
    write(simulated_log(1).to_csv(index=False), "logs/more/tuesday.csv")
    assert len(project().ran) == 3 and load_rates(out / "plain/rates.json").row("runs").value == 2


@pytest.mark.slow
def test_a_failing_job_stops_no_other_and_its_last_results_are_set_aside(project, write, tmp_path):
    text, out = BATCH.replace("  strict:", "  #"), tmp_path / "out"
    assert project(text).code == 0
    good, notes = (out / "plain/rates.json").read_bytes(), write("mine", "out/plain/notes.txt")
    older = write("mine too", "out/plain/earlier/mine.txt")
    broken = text.replace("  plain:", '  other:\n  plain: "fialed == 1"')
    for _ in range(2):
        found = project(broken)
        assert found.code == 2 and [job["exit_code"] for job in found.jobs.values()] == [0, 2, 2]
        assert 'Did you mean "failed"' in found.err and "batch.yaml:6" in found.err
        assert not (out / "plain/rates.json").exists() and notes.read_text() == "mine"
        assert (out / "plain/earlier/rates.json").read_bytes() == good
    assert ElementTree.parse(out / "junit.xml").getroot().get("errors") == "2"
    assert project(text).code == 0 and list(older.parent.iterdir()) == [older]
    assert "left as they were: other" in (out / "index.html").read_text()


def junit_cases(out):
    """The tag and text of what each test case has, by its job and name."""
    cases = ElementTree.parse(out / "junit.xml").iter("testcase")
    return {(c.get("classname"), c.get("name")): (c[0].tag, c[0].text) for c in cases}


def test_a_lenient_gate_fails_only_violations_and_errors(project, tmp_path):
    # The fuel display has no evidence, so no requirement on it is shown.
    unproven = f"{{table: {DATA}/fuel_display_hara.csv, require: expected_loss < 1e-6"
    text, out = f"hazards:\n  a: {unproven}}}\n", tmp_path / "out"

    def gate(*batch):
        found = project(*batch)
        assert found.jobs["a"]["verdict"] == "not shown"
        return found.code, junit_cases(out)["a", "expected_loss < 1e-6"][0]

    assert gate(text) == (1, "failure")
    assert gate(text, "--fail-on", "violated") == (0, "skipped")
    assert gate(f"hazards:\n  a: {unproven}, fail_on: violated}}") == (0, "skipped")
    assert gate(f"fail_on: violated\nhazards:\n  a: {unproven}, fail_on: null}}") == (1, "failure")
    text = f"fail_on: violated\n{text}"
    assert gate(text, "--fail-on", "not-met") == (1, "failure")
    assert gate(text) == (0, "skipped")
    assert "budget and not evidence" in junit_cases(out)["a", "expected_loss < 1e-6"][1]
    assert ElementTree.parse(out / "junit.xml").getroot().get("failures") == "0"
    assert gate(f"{text}  b: gone.csv") == (2, "skipped")
    text += f"models:\n  m: {{model: {MODELS}/highway_pilot.yaml, require: risk < 1e-12}}"
    assert gate(text) == (1, "skipped") and junit_cases(out)["m", "risk < 1e-12"][0] == "failure"


@pytest.mark.parametrize("more", ["", ", require: expected_loss < 1e-6"])
def test_a_missed_target_is_the_verdict_everywhere_and_fails_no_job(project, tmp_path, more):
    files = f"table: {DATA}/fuel_display_hara.csv, model: {MODELS}/fuel_display.yaml"
    found, out = project(f"hazards:\n  fuel: {{{files}{more}}}"), tmp_path / "out"
    results = json.loads((out / "fuel/results.json").read_text())
    assert (found.code, found.jobs["fuel"]["verdict"], results["verdict"]) == (
        0,
        "violated",
        "violated",
    )
    for name in ("index.html", "fuel/report.html", "fuel/output.txt"):
        first = re.search(r"\bmet\b|VIOLATED|no requirement", (out / name).read_text())
        assert first[0] == "VIOLATED"
    tag, text = junit_cases(out)["fuel", "target expected_loss <= 1e-8/h"]
    assert tag == "skipped" and "verdict: VIOLATED" in text and "led by H8 in O12" in text
    report = (out / "fuel/report.html").read_text()
    assert '<a href="../index.html">' in report and "fuel_display_hara.csv:67" in report


def test_the_deciding_condition_is_named_for_a_pass_and_for_a_worse_ratio(project, tmp_path):
    text = (DATA / "batch.yaml").read_text().replace(": drives/", f": {DATA}/drives/")
    text = text.replace("models/lane_keeping", "model").replace("  lane_lost:", "  #")
    found, out = project(text), tmp_path / "out"
    cases, index = junit_cases(out), (out / "index.html").read_text()
    assert found.code == 0
    assert "decided by: rain=75" in cases["lost_or_wrong", "unavailability < 0.1"][1]
    assert "WORSE for rain=75: outages > 1 s" in cases["lost_or_wrong", "gives results"][1]
    assert "rain=75" in index.partition("Worse than the old release")[2].partition("</table>")[0]
    mixture = "the mixture of rain=0 and rain=75"
    assert mixture in index and mixture in cases["lane_keeping.lost_or_wrong", "risk < 1e-4"][1]
    # What one screen leaves out is in the report.
    assert "Pareto fits" not in (out / "lost_or_wrong/output.txt").read_text()
    assert "Pareto fits" in (out / "lost_or_wrong/report.html").read_text()


def test_links_count_among_what_a_job_reads(tmp_path, write):
    def fingerprint():
        return Fingerprints(tmp_path).of([], ["logs"])

    write("", "logs/a.csv")
    seen = [fingerprint()]
    for name, target in (("b.csv", "../b.csv"), ("c.parquet", "../parts"), ("circle", ".")):
        (tmp_path / "logs" / name).symlink_to(target)
        seen.append(fingerprint())
    for name in ("b.csv", "parts/1.parquet"):
        write("", name)
        seen.append(fingerprint())
    assert len(set(seen) - {None}) == 6 and fingerprint() == seen[-1]


def test_so_do_logs_in_the_home_folder_and_an_unseen_one_always_runs(write, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (job,) = read_batch(write("logs: ~/a.csv", "b.yaml")).jobs
    assert Fingerprints(tmp_path).of([], job.input_names()) is None
    seen = {
        write(x, "home/a.csv") and Fingerprints(tmp_path).of([], job.input_names()) for x in "12"
    }
    assert len(seen - {None}) == 2


def test_a_job_that_is_killed_is_an_error_and_the_next_runs(project, monkeypatch):
    ask, aborts = Child.ask, [os.abort]
    monkeypatch.setattr(
        Child, "ask", lambda child, job: ask(child, aborts.pop() if aborts else job)
    )
    found = project("logs: logs\ncriteria: {a: , b: }", "--jobs", "1")
    assert found.code == 2 and "SIGABRT" in found.jobs["a"]["error"]
    assert found.jobs["b"]["exit_code"] == 0


def errors_in(out):
    """What each of the summaries says has gone wrong."""
    summary = json.loads((out / "summary.json").read_text())
    junit = [error.text for error in ElementTree.parse(out / "junit.xml").iter("error")]
    assert junit == [job["error"] for job in summary["jobs"]] and summary["exit_code"] == 2
    assert "report.html" not in (out / "index.html").read_text()
    return " ".join(junit)


def test_a_refused_batch_takes_the_last_verdicts_away(project, run, tmp_path):
    text, out = "logs: logs\nrequire: unavailability < 0.9\n", tmp_path / "out"
    for refused, message in (
        (lambda: project(text + "longer_then: 1s"), "longer_then"),
        (lambda: project(text + "against: out"), "would replace it"),
        (lambda: project(text, "--jobs", "0"), "--jobs"),
        (lambda: project(text, "--fail-on", "violate"), "--fail-on"),
        (lambda: run("batch", "batch.yaml", "--jobs", "-o", out), "--jobs"),
        (lambda: run("--json", "batch", "batch.yaml", f"--output={out}"), "--json"),
        (lambda: run("batch", "--froce", "batch.yaml", "-o", out), "--froce"),
        (lambda: run("batch", tmp_path / "gone.yaml", "-o", out), "cannot be read"),
    ):
        assert project(text).code == 0
        assert refused().code == 2 and message in errors_in(out)
    assert project(text).ran == set()


def test_a_job_of_a_dead_batch_has_no_way_into_the_next(tmp_path):
    first, second = ResultFolder(tmp_path), ResultFolder(tmp_path)
    assert first.working("a") not in (second.working("a"), second.waiting("a"), second.final("a"))
    assert second.with_final_paths(str(second.working("a"))) == str(second.final("a"))


def test_a_job_whose_log_changed_as_it_ran_is_not_taken_for_unchanged(project, monkeypatch, write):
    ask, log = Child.ask, write("", "logs/monday.csv")
    bad, good = (simulated_log(0, mttf=mttf).to_csv(index=False) for mttf in (1, 100))
    log.write_text(bad)
    with monkeypatch.context() as patch:
        patch.setattr(Child, "ask", lambda child, job: log.write_text(good) and ask(child, job))
        assert project("logs: logs\nrequire: unavailability < 0.5").code == 0
    log.write_text(bad)
    assert project("logs: logs\nrequire: unavailability < 0.5").code == 1


@pytest.mark.slow
def test_a_stopped_batch_has_no_verdicts_changes_no_job_and_the_next_goes_on(
    project, write, tmp_path
):
    out, text = tmp_path / "out", "logs: logs\ncriteria: {a: , b: {by: shift}}"
    write(simulated_log(0, shift=0).to_csv(index=False), "logs/monday.csv")
    project(text)
    before, log = contents(out), simulated_log(1, duration=20_000)
    write(log.assign(shift=log.index // 450).to_csv(index=False), "logs/monday.csv")
    command = [sys.executable, "-m", "lambdamu", "batch", "batch.yaml", "-o", "out", "--jobs", "1"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as batch:
        assert "[1/2] a" in batch.stderr.readline()
        assert "has not finished" in errors_in(out)
        batch.terminate()
        assert batch.wait(30) == 130
    changed = {path.name for path, content in contents(out).items() if content != before[path]}
    assert changed == {"index.html", "junit.xml", "summary.json"}
    assert "has not finished" in errors_in(out)
    assert project(text).ran == {"b"} and contents(out).keys() == before.keys()
    assert load_rates(out / "a/rates.json").row("inspections").value == len(log)


@pytest.mark.slow
def test_an_earlier_batch_is_the_old_release_of_each_criterion(project, write, tmp_path):
    text = "logs: logs\ncriteria: {up: failed == 1, down: failed == 0}\n"
    project(text)
    assert "would replace it" in project(text + "against: out").err
    (tmp_path / "out").rename(tmp_path / "old")
    write(simulated_log(1, mttf=8).to_csv(index=False), "logs/monday.csv")
    found = project(text + "against: old\nsequences: s.csv")
    assert found.code == 0 and "worse" in found.jobs["up"]["comparison"]
    assert "old/down/rates.json" in found.jobs["down"]["command"]
    assert (tmp_path / "out/up/s.csv").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("logs: logs\nlonger_then: 1s", 'yaml:2: "longer_then" is not a key. Did you mean'),
        ("logs: logs\ncriteria:\n  a:\n    min-failure: [1s, 2s]", "yaml:4:"),
        ("logs: logs\ncriteria:\n  a:\n    requires: x", 'Did you mean "require"'),
        ("logs: logs\nconfidence: high", "yaml:2:"),
        ("logs: logs\noutput: x.json", '"output" is not a key'),
        ("logs: logs\nwindow: 5", "list of 2"),
        ("by: rain", "has no logs"),
        ("name: nothing", "has no jobs"),
        ("", "is empty"),
        ("logs: logs\ncriteria: {../up: }", "cannot name a job"),
        ("logs: logs\ncriteria: {a: , A: }", "Two jobs"),
        ("logs: logs\nmodels: {m: {model: x, criteria: [rate]}}", 'Did you mean "rates"'),
        ("logs: logs\nsequences: ../s.csv", "job's folder"),
        ("logs: logs\nfail-on: violatd", 'yaml:2: fail_on is "violatd". Did you mean'),
        ("logs: logs\nmodels:\n  m: {model: x, fail_on: never}", "yaml:3: fail_on"),
        ("logs: .", "inside the input"),
    ],
)
def test_a_bad_file_is_refused_before_any_job(project, tmp_path, text, message):
    found = project(text)
    assert found.code == 2 and message in found.err and not (tmp_path / "out").exists()


def test_other_files_and_another_batch_are_not_written_over(project, write, tmp_path):
    for name in ("index.html", "summary.json", "rates/thesis.txt"):
        mine = write("mine", f"out/{name}")
        assert "not written by a batch" in project("logs: logs").err and mine.read_text() == "mine"
        shutil.rmtree(tmp_path / "out")
    with FileLock(write("", "out/.lambdamu-lock")):
        assert "another batch" in project("logs: logs").err


def test_every_option_of_its_commands_is_a_key_and_becomes_that_option(write):
    samples = {bool: True, int: 3, float: 0.5, str: "x"}
    for section, command in (("criteria", "estimate"), ("models", "solve"), ("hazards", "hara")):
        options = COMMAND_OPTIONS[command]
        keys = set(options) - {"output", "report", "json", "settings"}
        entry = {key: samples[options[key].word_type] for key in keys}
        entry["fail_on"] = "violated"
        entry |= {key: ["x", "x"] for key in keys if options[key].word_count > 1}
        (job,) = read_batch(write(json.dumps({section: {"a": entry}}), "b.yaml")).jobs
        flags = {word[2:].replace("-", "_") for word in job.words(LANE, {}) if word[:2] == "--"}
        arguments = {key for key in keys if isinstance(options[key], Argument)}
        assert flags == (keys - arguments) | {"output", "report"}


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "docs/batch.schema.json").read_text())
    assert published == batch_schema().model_json_schema(), "Run: make schema"


def test_the_published_schema_takes_the_example():
    published = json.loads((ROOT / "docs/batch.schema.json").read_text())
    jsonschema.validate(YAML(typ="safe").load(DATA / "batch.yaml"), published)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"logs": "x", "min_failure": ["1s"]}, published)


def test_a_model_takes_the_rates_of_several_criteria_and_files(project, write, tmp_path):
    estimate_rates(simulated_log(1)).save(tmp_path / "radar.json")
    states = "states: {ok: {initial: 1}, lost: {}}"
    failure = "{from: ok, to: lost, fitted: {event: failure, rates: %s}}"
    components = [f"  {name}: {{{states}, transitions: [{failure % name}]}}\n" for name in "ab"]
    write(f"components:\n{''.join(components)}down: a == 'lost' and b == 'lost'\n", "pair.yaml")
    batch = "logs: logs\nmodels:\n  pair: {model: pair.yaml, rates: {a: rates, b: radar.json}}"
    first = project(batch)
    assert first.code == 0 and first.ran == {"rates", "pair"}
    assert "--rates b=radar.json --rates a=out/rates/rates.json" in first.jobs["pair"]["command"]
    assert not project(batch).ran
    estimate_rates(simulated_log(2)).save(tmp_path / "radar.json")
    assert project(batch).ran == {"pair"}
