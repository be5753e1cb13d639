"""The other tools read what we write, and agree with our numbers."""

import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from models.components.test_components import sensors
from scipy.linalg import expm
from support import LANE, MODELS, close, limits, log_of, model_of, simulated_log, value

from lambdamu import InputError, estimate_rates, export_to, solve

ODD = model_of(
    ("F", 'a "b"\n', "2/h"),
    ('a "b"\n', {"F": 0.7, "init": 0.3}, {"erlang": {"phases": 3, "mean": "20 min"}}),
    ("init", "F", "5/h"),
    down=["init"],
    loss={"init": 2},
    name="end; ü",
)
GUARDED = sensors(
    loss="max(0.5 * (camera == 'lost'), 2 if weather == 'wet' and not lidar == 'ok' else 0)"
)


def needs(program, package):
    if not shutil.which(program):
        pytest.skip(f"needs {program} (Debian: {package})")


@pytest.mark.outside
@pytest.mark.parametrize("to", ["prism", "drn"])
@pytest.mark.parametrize(
    ("model", "unit", "time"), [(ODD, "h", 2), (GUARDED, "min", 120)], ids=["flat", "components"]
)
def test_storm_agrees(to, model, unit, time, tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="needs stormpy")
    path = str(tmp_path / f"m.{to}")
    assert not export_to(model, to, path, unit=unit)
    built = (
        stormpy.build_model_from_drn(path)
        if to == "drn"
        else stormpy.build_model(stormpy.parse_prism_program(path, prism_compatibility=True))
    )
    queries = stormpy.parse_properties(f'P=? [F<={time} "down"]; R{{"loss"}}=? [S]; S=? ["down"]')
    by_storm = [
        stormpy.model_checking(built, q).get_value(built.initial_states[0]) for q in queries
    ]
    for source in (model, path)[: 1 + (to == "drn")]:
        ours = solve(source, at="2h")
        assert by_storm == close(
            [
                value(ours, "unreliability"),
                value(ours, "risk"),
                value(ours, "unavailability"),
            ],
            1e-4,
        )


@pytest.mark.outside
def test_we_read_what_storm_writes(tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="needs stormpy")
    export_to(GUARDED, "prism", tmp_path / "m.prism")
    program = stormpy.parse_prism_program(str(tmp_path / "m.prism"), prism_compatibility=True)
    stormpy.io.export_to_drn(stormpy.build_model(program), str(tmp_path / "m.drn"))
    for quantity in ("mttf", "risk"):
        assert value(solve(tmp_path / "m.drn"), quantity) == close(
            value(solve(GUARDED), quantity), 1e-8
        )


def test_what_a_format_cannot_hold_is_said_or_refused(tmp_path):
    caveats = export_to(MODELS / "highway_pilot.yaml", "prism", tmp_path / "m")
    assert "S5->S6" in caveats[0].message and "exponential phases" in (tmp_path / "m").read_text()
    with pytest.raises(InputError, match="depend on time"):
        export_to(model_of(("a", "b", "1/h * t / 1 h")), "drn", tmp_path / "m")
    with pytest.raises(InputError, match="no format"):
        export_to(ODD, "open-psa", tmp_path / "m")


@pytest.mark.outside
def test_pymoca_reads_equations_that_give_our_answer(tmp_path):
    parser = pytest.importorskip("pymoca.parser", reason="needs pymoca")
    export_to(ODD, "modelica", tmp_path / "m.mo")
    model = parser.parse((tmp_path / "m.mo").read_text(), bypass_cache=True).classes["Model_end_u"]
    states = [name for name in model.symbols if name[1:].isdigit()]

    def linear(node):
        if hasattr(node, "operands"):
            return {"+": np.add, "-": np.subtract, "*": np.multiply}[node.operator](
                *map(linear, node.operands)
            )
        return np.eye(len(states))[states.index(node.name)] if hasattr(node, "name") else node.value

    *changes, down, _ = (linear(equation.right) for equation in model.equations)
    assert down @ expm(np.array(changes) * 7200)[:, 0] == close(
        value(solve(ODD, at=2), "unavailability", time=2), 1e-4
    )


@pytest.mark.outside
def test_graphviz_draws_any_names(tmp_path, run):
    needs("dot", "graphviz")
    export_to(ODD, "graphviz", tmp_path / "a.dot")
    assert run("export", MODELS / "vehicle.yaml", "--to", "dot", "-o", tmp_path / "b.dot").code == 0
    for name, nodes in (("a.dot", 3), ("b.dot", 20)):
        assert (
            subprocess.check_output(["dot", "-Tplain", tmp_path / name], text=True).count("\nnode ")
            == nodes
        )


@pytest.mark.outside
def test_scram_agrees_on_basic_events_and_their_spread(tmp_path):
    needs("scram", "scram")
    quiet = log_of("o" * 301, step=3600, rain=-5)
    logs = [
        simulated_log(1, rain=1).assign(state=lambda x: np.where(x.pop("failed"), "failed", "ok")),
        quiet,
        pd.read_csv(LANE)[:37],
    ]
    rates = estimate_rates(logs, by="rain")
    export_to(rates, "open-psa", tmp_path / "events.xml")
    events = {
        "rain_1": value(rates, "unavailability", rain=1),
        "rain_minus5": 1 - np.exp(-0.0998577),
        "rain_0": rates.row("unavailability", rain=0).high,
    }
    gates = "".join(
        f'<define-gate name="{e}"><basic-event name="failed_{e}"/></define-gate>' for e in events
    )
    (tmp_path / "tree.xml").write_text(
        f'<opsa-mef><define-fault-tree name="t">{gates}</define-fault-tree></opsa-mef>'
    )
    options = [
        "--probability",
        "true",
        "--uncertainty",
        "true",
        "--mission-time",
        "10",
        "--seed",
        "1",
        "--num-quantiles",
        "40",
    ]
    report = ElementTree.fromstring(
        subprocess.check_output(["scram", *options, tmp_path / "tree.xml", tmp_path / "events.xml"])
    )
    assert {
        e.get("name"): float(e.get("probability")) for e in report.iter("sum-of-products")
    } == close(events, 1e-5)
    quantiles = [
        float(q.get("upper-bound")) for q in report.findall(".//measure[@name='rain_1']//quantile")
    ]
    assert quantiles[-2] == close(limits(rates, "unavailability", rain=1)[2], 0.1)


@pytest.mark.outside
def test_rates_as_prism_constants(tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="needs stormpy")
    rates = estimate_rates(simulated_log(1, road="A-1 ü"), by="road")
    export_to(rates, "prism", tmp_path / "c.prism")
    module = "module m x: [0..1]; [] x=0 -> c_failure_rate_road_A_1_u : (x'=1); endmodule"
    (tmp_path / "m.prism").write_text(f"ctmc\n{(tmp_path / 'c.prism').read_text()}{module}")
    built = stormpy.build_model(
        stormpy.parse_prism_program(str(tmp_path / "m.prism"), prism_compatibility=True)
    )
    assert built.exit_rates[0] == close(3600 * value(rates, "failure_rate"))


@pytest.mark.outside
@pytest.mark.parametrize("to", ["prism", "drn"])
def test_an_added_start_state_is_short_and_never_down(to, tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="needs stormpy")
    unit = model_of(("ok", "lost", "1e-6/h"))
    unit["states"] = {"ok": {"initial": 0.99}, "lost": {"initial": 0.01}}
    model, path = (
        {"components": {"a": unit, "b": unit}, "down": "count(a == 'ok', b == 'ok') < 1"},
        str(tmp_path / "m"),
    )
    assert "start state" in export_to(model, to, path)[0].message
    built = (
        stormpy.build_model_from_drn(path)
        if to == "drn"
        else stormpy.build_model(stormpy.parse_prism_program(path, prism_compatibility=True))
    )
    by_storm = stormpy.model_checking(built, stormpy.parse_properties('P=? [F<=10 "down"]')[0])
    assert by_storm.get_value(built.initial_states[0]) == close(
        value(solve(model, at=10), "unreliability"), 1e-4
    )


@pytest.mark.outside
@pytest.mark.parametrize("guarded", [False, True])
def test_storm_keeps_the_loss_of_a_last_state(guarded, tmp_path):
    stormpy = pytest.importorskip("stormpy", reason="needs stormpy")
    model = model_of(("driving", {"accident": 0.25, "parked": 0.75}, "1/h"), loss={"accident": 2})
    if guarded:
        radio = model_of(
            ("on", "off", {"rate": "1/h", "when": "car == 'parked'"}), ("off", "on", "1/h")
        )
        model = {"components": {"car": model, "radio": radio}}
    export_to(model, "prism", path := str(tmp_path / "m.prism"))
    built = stormpy.build_model(stormpy.parse_prism_program(path, prism_compatibility=True))
    (query,) = stormpy.parse_properties('R{"loss"}=? [S]')
    assert stormpy.model_checking(built, query).get_value(built.initial_states[0]) == close(
        0.5, 1e-5
    )


@pytest.mark.outside
def test_scram_takes_two_named_exports_together(tmp_path):
    needs("scram", "scram")
    rates = {"camera": estimate_rates(simulated_log(1)), "lidar": estimate_rates(simulated_log(2))}
    for name, estimated in rates.items():
        export_to(estimated, "open-psa", tmp_path / f"{name}.xml", name=name)
    events = "".join(f'<basic-event name="failed_{name}"/>' for name in rates)
    gate = f'<define-gate name="both"><and>{events}</and></define-gate>'
    tree = f'<opsa-mef><define-fault-tree name="t">{gate}</define-fault-tree></opsa-mef>'
    (tmp_path / "tree.xml").write_text(tree)
    report = subprocess.check_output(["scram", "--probability", "true", *tmp_path.glob("*.xml")])
    (both,) = ElementTree.fromstring(report).iter("sum-of-products")
    expected = np.prod([value(estimated, "unavailability") for estimated in rates.values()])
    assert float(both.get("probability")) == close(expected, 1e-5)
    with pytest.raises(InputError, match="gives no identifier"):
        export_to(rates["camera"], "open-psa", tmp_path / "other", name="相机")
