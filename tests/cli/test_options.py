"""The table of options agrees with the Python functions to which the commands pass them."""

import inspect

import pytest

import lambdamu
from lambdamu.api.options import COMMAND_OPTIONS, REQUIRED
from lambdamu.cli import commands
from lambdamu.cli.running import Outputs
from lambdamu.ingest.options import ReadingOptions

FUNCTIONS = {
    "look": "look_at",
    "ingest": "ingest_logs",
    "estimate": "estimate_rates",
    "export": "export_to",
    "match": "match_objects",
    **{name: name for name in ("harvest", "judge", "plan", "hara")},
    **{name: name for name in ("solve", "sensitivity", "simulate")},
}


def named_parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind != p.VAR_KEYWORD}


def comparable(default):
    """The help has "1h" and ("1e-4", "1e4") where Python has "1 h" and numbers."""
    if isinstance(default, tuple):
        return tuple(map(float, default))
    return default.replace(" ", "") if isinstance(default, str) else default


@pytest.mark.parametrize("command", FUNCTIONS)
def test_each_option_is_a_parameter_with_the_same_default_and_each_parameter_an_option(command):
    defaults = named_parameters(getattr(lambdamu, FUNCTIONS[command]))
    options = {option.parameter: option for option in COMMAND_OPTIONS[command].values()}
    taken = {*defaults, *Outputs._fields, *named_parameters(getattr(commands, command))}
    if "sheet" in options:
        taken |= set(ReadingOptions.model_fields)
    if "reward" in options:
        taken |= set(named_parameters(lambdamu.load_model))
    assert set(defaults) <= set(options) <= taken
    for name, default in defaults.items():
        if options[name].default not in (None, REQUIRED):
            assert comparable(options[name].default) == comparable(default), name


@pytest.mark.parametrize("command", ["look", "ingest", "estimate"])
def test_every_reading_option_has_a_flag(command):
    assert set(ReadingOptions.model_fields) <= set(COMMAND_OPTIONS[command])


@pytest.mark.parametrize("entries", [["rain=0"], ["rain=75:0.5", "rain=0:0.9", "rain=75:0.1"]])
def test_a_mixture_needs_one_share_for_each_condition(run, entries):
    refused = run("solve", "model.yaml", *(word for entry in entries for word in ("--mix", entry)))
    assert refused.code == 2 and "once for each condition" in refused.err
