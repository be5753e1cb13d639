"""What users stored in format 1 opens in every later release. These fixtures never change."""

from support import ROOT, close, limits

from lambdamu import load_rates, solve

FIXTURES = ROOT / "tests/fixtures"


def test_a_rates_file_and_a_model_file_of_format_1():
    rates = load_rates(FIXTURES / "rates_format_1.json")
    found = solve(FIXTURES / "model_format_1.yaml", rates=rates, unit="s")
    assert limits(found, "mttf") == close(limits(rates, "mttf"), 0.01)
    assert "independent_intervals" not in {caveat.code for caveat in rates.caveats}
