import pytest
from ruamel.yaml import YAML
from support import DATA, close, value

from lambdamu import InputError, export_to, hara

FUEL, BRAKING = DATA / "fuel_display_hara.csv", DATA / "hara/braking.yaml"


def test_a_network_keeps_a_hazard_of_1e_9_in_any_order_of_rows():
    network = YAML(typ="safe").load(BRAKING)
    network["nodes"]["accident"]["table"].reverse()
    network["nodes"]["hazard"]["table"]["none"] = 1
    crash, bump = 0.9 * 0.35, 0.9 * 0.3 + 0.1 * (0.1 * 0.5 + 0.9 * 0.2)
    for source in (BRAKING, network):
        assert value(hara(source), "expected_loss") == close(1e-9 * (0.1 * crash + 0.001 * bump))
    assert value(
        hara(BRAKING, given={"accident": "bump"}), "probability", state="situation.street"
    ) == close(0.27 / bump)
    with pytest.raises(InputError, match="impossible"):
        hara(BRAKING, given={"accident": "crash", "situation": "parking"})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("none: 0.8, bump: 0.2", "none: 0.8, bump: 0.1", "n.yaml:22: .*sum to 0.9"),
        ("situation: street, action: none", "situation: parking, action: none", "earlier row"),
        ("- {when: {hazard: none}, then: {none: 1}}", "", "no row for"),
    ],
)
def test_bad_tables_of_a_network(write, old, new, message):
    with pytest.raises(InputError, match=message):
        hara(write(BRAKING.read_text().replace(old, new), "n.yaml"))


@pytest.mark.parametrize("to", ["bif", "xdsl"])
def test_exported_networks_give_the_same_posterior(to, tmp_path):
    import pyagrum

    export_to(BRAKING, to, tmp_path / f"n.{to}")
    engine = pyagrum.LazyPropagation(pyagrum.loadBN(str(tmp_path / f"n.{to}")))
    # pyAgrum reads BIF in single precision.
    assert engine.posterior("n_accident")[1] == close(0.315e-9, 1e-6)
    assert "0.999999999 1e-09" in (tmp_path / f"n.{to}").read_text()
