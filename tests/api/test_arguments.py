"""The public functions refuse in Python what the commands refuse."""

import pytest
from support import LANE, model_of

from lambdamu import InputError, estimate_rates, export_to, load_rates, sensitivity, solve


@pytest.mark.parametrize("analysis", [solve, sensitivity])
def test_an_empty_requirement_is_refused_and_not_met(analysis):
    model = model_of(
        ("up", "down", {"rate": "1/h"}), ("down", "up", {"rate": "9/h"}), down=["down"]
    )
    with pytest.raises(InputError, match="is not a requirement"):
        analysis(model, require="")


def test_loaded_rates_are_not_exported_over_their_file(tmp_path):
    path = tmp_path / "rates.json"
    estimate_rates(LANE).save(path)
    with pytest.raises(InputError, match="never written over"):
        export_to(load_rates(path), "prism", path)
