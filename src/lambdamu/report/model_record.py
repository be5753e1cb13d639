"""The record of a model's inputs: each parameter, transition and state, with its source.

An assessor checks a result against these tables, so none of them is ever shortened.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from lambdamu.core.documents import Document, Path
from lambdamu.core.results import show_condition
from lambdamu.core.units import RATE, TIME, seconds_per, show_time
from lambdamu.models.fitted.feeds import FittedEdge
from lambdamu.models.machine import Edge
from lambdamu.models.parameters import ParameterValues
from lambdamu.models.sketches import Sketch, as_mapping, show_timing
from lambdamu.report.sheets import Sheet, heading, non_empty, show_number, with_interval
from lambdamu.safety.solving import fitted_values
from lambdamu.safety.study import Study

_DIGITS = 6
_JOINT_LIMITS = (
    "These confidence limits are those at which the model was solved: the edge of the joint "
    "confidence region of the rates. They can differ from the limits of each rate by itself."
)
# The keys of a model file that say, for all states at once, which are down, costly or critical.
_OUTCOME_PATHS = (("down",), ("loss",), ("statechart", "critical"))
_STATE_KEYS = ("initial", "down", "loss", "description")


def record_sheets(
    studies: Sequence[Study], sketches: Sequence[Sketch], settings: Mapping[str, Any], rates: str
) -> list[Sheet]:
    """All tables of the record. `rates` names the files from which the fits were read."""
    study = studies[0]
    document, values = study.parameters.document, study.central_numbers().values
    fixed_delays: list[list[str]] = []
    others: list[list[str]] = []
    for edge in study.kind.edges:
        if not edge.duration.fitted:
            used = _show_time_used(edge, values, settings["unit"])
            source = show_source(document, edge.place.path)
            table = fixed_delays if edge.duration.is_fixed else others
            table.append([_show_edge(edge), _show_as_written(edge, document), used, source])
    columns = ["transition", "as written", "time used", "source"]
    outcomes = [
        [path[-1], str(text), show_source(document, path)]
        for path in _OUTCOME_PATHS
        if (text := document.get(path)) is not None
    ]
    sheets = [
        _parameter_sheet(study, values, settings),
        Sheet("Deadlines and other fixed delays", columns, fixed_delays, labels=4),
        fitted_sheet(studies, settings, rates),
        Sheet("Other transitions", columns, others, labels=4),
        _state_sheet(sketches, document),
        Sheet("Over all states", ["what", "as written", "source"], outcomes, labels=3),
    ]
    return non_empty(sheets)


def fitted_sheet(
    studies: Sequence[Study], settings: Mapping[str, Any], rates: str, only: Path | None = None
) -> Sheet:
    """Each fitted transition under each condition, or `only` the transition at that path."""
    document = studies[0].parameters.document
    lines = []
    for study in studies:
        for fitted, rows in fitted_values(study, settings["unit"]):
            edge = fitted.edge
            if only not in (None, edge.place.path):
                continue
            estimates = (f"{heading(r.quantity, r)} {with_interval(r, 4)}" for r in rows)
            line = (
                _show_edge(edge),
                _show_as_written(edge, document),
                show_condition(fitted.chosen.condition) or "all",
                "; ".join(estimates),
                _show_fitted_time(fitted),
                f"{rates}, for {show_source(document, edge.place.path)}",
            )
            lines.append(line)
    level = f", with {100 * settings['confidence']:g}% limits" if settings.get("confidence") else ""
    columns = ["transition", "as written", "condition", "estimate", "time used", "source"]
    distinct = list(dict.fromkeys(lines))
    return Sheet(f"Fitted rates{level}", columns, distinct, labels=6, note=_JOINT_LIMITS)


def _parameter_sheet(study: Study, values: ParameterValues, settings: Mapping[str, Any]) -> Sheet:
    """The file's parameters, and any number inside a transition that --set has replaced."""
    parameters, replaced = study.parameters, settings["parameters"]
    written = as_mapping(parameters.document.get(["parameters"]))
    body = []
    for name in map(str, {**written, **replaced}):
        value = _show_amount(values[name], parameters.power_of(name), settings["unit"])
        if name in parameters.speeds:
            value += " km/h"
        source = show_source(parameters.document, ("parameters", name)) if name in written else ""
        if name in replaced:
            source = f"--set, in place of {written[name]} at {source}" if source else "--set"
        body.append([name, str(replaced.get(name, written.get(name))), value, source])
    return Sheet("Parameters", ["parameter", "as written", "value used", "source"], body, labels=4)


def _state_sheet(sketches: Sequence[Sketch], document: Document) -> Sheet:
    """The states of flat machines. A statechart's diagram already shows all about its states."""
    body = []
    for state in (s for sketch in sketches if sketch.is_one_machine for s in sketch.states):
        written = as_mapping(document.get(state.path))
        cells = ("yes" if x is True else str(x or "") for x in map(written.get, _STATE_KEYS))
        body.append([state.key, *cells, show_source(document, state.path)])
    return Sheet("States", ["state", *_STATE_KEYS, "source"], body, labels=6)


def _show_edge(edge: Edge) -> str:
    return edge.label.replace("->", " → ")


def _show_as_written(edge: Edge, document: Document) -> str:
    """A transition as the file gives it: its time, events, branching probabilities and guard."""
    written = as_mapping(document.get(edge.place.path))
    parts = [show_timing(written)]
    parts += [f"{key} {', '.join(written[key])}" for key in ("start", "break") if written.get(key)]
    if shares := as_mapping(written.get("to")):
        parts.append("to " + ", ".join(f"{target}: {share}" for target, share in shares.items()))
    if edge.guard:
        parts.append(f"when {edge.guard.text}")
    return "; ".join(parts)


def _show_time_used(edge: Edge, values: ParameterValues, unit: str) -> str:
    """The numbers with which a transition that is not fitted was solved."""
    if edge.varies:
        text = "depends on the time"
    else:
        formulas = edge.duration.formulas
        text = ", ".join(_show_amount(formula(values), formula.power, unit) for formula in formulas)
        if len(formulas) > 1:
            text += f"; mean {show_time(edge.duration(values).mean_s)}"
    if edge.shares:
        text += "; shares " + ", ".join(show_number(f(values), _DIGITS) for f in edge.shares)
    return text


def _show_fitted_time(fitted: FittedEdge) -> str:
    """The distribution of time that a fitted transition takes from its fit."""
    method = fitted.fit.method
    if curve := fitted.used_kaplan_meier:
        return (
            "the Kaplan-Meier curve of the outages that began in the log, the longest "
            f"{show_time(curve.fit.longest_outage_s or 0)}; the rate is {method}'s"
        )
    if fitted.fit.life_limits:
        return f"a {fitted.fit.family} life, with nonparametric confidence limits"
    if fitted.names_a_family:
        return f"{method}, assumed by the model"
    return f"a constant rate, by {method}"


def _show_amount(value: float, power: int, unit: str) -> str:
    """A value that is in seconds to the given `power`, as a time, a rate or a plain number."""
    if power == TIME:
        return show_time(value, _DIGITS)
    number = show_number(value * seconds_per(unit) ** -power, _DIGITS)
    return f"{number}/{unit}" if power == RATE else number


def show_source(document: Document, path: Sequence[str | int]) -> str:
    """The file and line of an entry, with that line's comment, which often cites a source."""
    comment = document.comment(path)
    return f"{document.place(path)} ({comment})" if comment else document.place(path)
