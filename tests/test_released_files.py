"""What users stored in format 1 opens in every later release. These fixtures never change."""

import json

from support import ROOT, close, limits, simulated_log

from lambdamu import estimate_rates, load_rates, solve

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
