"""What users stored in format 1 opens in every later release. These fixtures never change."""

import json
import math

import pytest
from support import ROOT, close, limits, model_of, simulated_log, value

from lambdamu import InputError, estimate_rates, load_model, load_rates, solve
from lambdamu.core.documents import Document
from lambdamu.core.units import RATE
from lambdamu.models.definition import Format1Parameters
from lambdamu.models.parameters import Parameters

FIXTURES = ROOT / "tests/fixtures"


def test_a_rates_file_and_a_model_file_of_format_1():
    rates = load_rates(FIXTURES / "rates_format_1.json")
    found = solve(FIXTURES / "model_format_1.yaml", rates=rates, unit="s")
    assert limits(found, "mttf") == close(limits(rates, "mttf"), 0.01)
    assert "independent_intervals" not in {caveat.code for caveat in rates.caveats}


def test_the_unproven_limits_of_a_written_model_still_give_no_pass():
    found = solve(FIXTURES / "short_log_model_format_1.yaml", require="unavailability < 0.99")
    assert found.requirements[0].findings == ["too_short_for_tail"]
    assert limits(found, "unavailability")[0] == close(0.130398 / (0.130398 + 0.549784), 1e-5)


def test_rates_whose_gaps_were_never_tested_give_no_pass(tmp_path):
    model, path = FIXTURES / "model_format_1.yaml", tmp_path / "rates.json"
    log = simulated_log(0, step=0.5)
    for rows, findings in ((log, []), (log.drop(range(900, 990)), ["untested_gaps"])):
        estimate_rates(rows).save(path)
        file = json.loads(path.read_text())
        for fit in file["fits"]:
            fit.pop("events", None)
        path.write_text(json.dumps(file))
        assert solve(model, rates=path, require="mttf > 1 s").requirements[0].findings == findings


def with_rate(rate, **parameters):
    return model_of(("ok", "dead", rate), down=["dead"], parameters={"wear": "2/h", **parameters})


@pytest.mark.parametrize(
    ("model", "per_h"),
    [
        (with_rate("min(wear, 5)"), 2),
        (with_rate("wear if wear > 1 else 3/h"), 3),
        (with_rate("2 * capped", capped="min(wear, 5)"), 4),
        (with_rate("1 / max(life, 7)", life="10 h"), 0.1),
        # This rate is 0 at the parameters' values, so that others have to show its unit.
        (with_rate("min(wear - idle, 1e9)", idle="2/h"), 0),
    ],
)
def test_a_formula_of_format_1_whose_units_disagree_keeps_its_value_and_gives_no_pass(model, per_h):
    """The first release read the bare numbers in seconds, and gave these rates."""
    solution = solve(model, at=1, require="unreliability < 1")
    assert value(solution, "unreliability") == close(-math.expm1(-per_h))
    assert not solution.met and "missing_unit" in solution.requirements[0].findings


@pytest.mark.parametrize("rate", ["wear + 1", "wear * wear", "wear * exp(-t)", "wear ** 0.5"])
def test_a_formula_that_format_1_refused_is_still_refused(rate):
    with pytest.raises(InputError, match="do not add up"):
        load_model(with_rate(rate))


def test_only_the_migration_accepts_units_that_disagree():
    migrating, strict = (kind(Document({}, "model")) for kind in (Format1Parameters, Parameters))
    migrating.define("capped", "min(2/h, 5)")
    assert migrating.power_of("capped") == RATE
    with pytest.raises(InputError, match="do not add up"):
        strict.define("capped", "min(2/h, 5)")
