import ast
import json

import pytest
from support import ROOT, simulated_log

from lambdamu import estimate_rates, solve
from lambdamu.core.findings import Effect, catalogue
from lambdamu.core.findings.catalogue import CATALOGUE, finding_of

SOURCES = {path: ast.parse(path.read_text()) for path in (ROOT / "src").rglob("*.py")}
ITEM = {
    "states": {"ok": {"initial": 1}, "dead": {"down": True}},
    "transitions": [{"from": "ok", "to": "dead", "fitted": {"event": "failure"}}],
}


def calls(*names):
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(names):
                yield path, node


def test_every_code_that_is_written_out_has_an_entry():
    firsts = (call.args[0] for _, call in calls("Caveat", "ledger.note", "Finding") if call.args)
    written = {first.value for first in firsts if isinstance(first, ast.Constant)}
    assert len(written) > 50 and written - set(CATALOGUE) == set()


def test_only_one_function_makes_a_verdict():
    assert [path.name for path, call in calls("Verdict") if call.keywords[0].arg] == ["verdict.py"]


@pytest.mark.parametrize("effect", [Effect.WITHHELD, Effect.MARGIN, Effect.WORST_CASE])
def test_what_stands_in_the_way_of_a_pass_says_why_and_what_to_do(effect):
    entries = [finding for finding in CATALOGUE.values() if finding.effect is effect]
    assert entries and all(finding.reason and finding.remedy for finding in entries)


def test_a_file_cannot_talk_a_caveat_down_and_an_unknown_code_withholds(tmp_path):
    path = tmp_path / "rates.json"
    estimate_rates(simulated_log(0, step=0.5)).save(path)
    file = json.loads(path.read_text())
    assert solve(ITEM, rates=path, require="mttf > 1 s").met
    for code in ("time_unit_assumed", "from_a_later_release"):
        file["caveats"] = [{"code": code, "message": "", "effect": "note"}]
        path.write_text(json.dumps(file))
        (verdict,) = solve(ITEM, rates=path, require="mttf > 1 s").requirements
        assert (verdict.verdict, verdict.findings) == ("not shown", [code])


def test_a_finding_on_the_old_release_bears_on_the_ratios_alone():
    assert finding_of("old_time_unit_assumed").on_ratios
    assert finding_of("old_time_unit_assumed").effect is Effect.WITHHELD
    assert finding_of("old_observation_stops").effect is Effect.NOTE


def test_no_code_has_two_entries():
    sections = [own for name, own in vars(catalogue).items() if name.isupper() and name[0] == "_"]
    assert sum(
        len(own) for own in sections if isinstance(own, dict) and "failure_rate" not in own
    ) == len(CATALOGUE)
