"""Everything that went into a model's results, each with its source."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lambdamu.core.documents import Document, Path
from lambdamu.core.results import show_condition
from lambdamu.core.units import RATE, TIME, seconds_per, show_time
from lambdamu.models.fitted.feeds import FittedEdge
from lambdamu.models.machine import Edge
from lambdamu.models.parameters import ParameterValues
from lambdamu.models.sketches import Sketch, entries, show_timing
from lambdamu.report.sheets import Sheet, heading, number, with_interval
from lambdamu.safety.fitted_values import fitted_values
from lambdamu.safety.study import Study

_DIGITS = 6
_JOINT_LIMITS = (
    "The limits are as far as the model was solved: to the edge of the rates' joint confidence "
    "region. They can differ from those that the rates give for each by itself."
)
# The keys of a file that say what counts against the model.
_OUTCOMES = (("down",), ("loss",), ("statechart", "critical"))


def record_sheets(
    studies: Sequence[Study], sketches: Sequence[Sketch], settings: Mapping[str, Any], rates: str
) -> list[Sheet]:
    """`rates` says where the fits are from. Nothing is cut short."""
    study, unit = studies[0], settings["unit"]
    document, values = study.parameters.document, study.central_numbers().values
    given = [edge for edge in study.kind.edges if not edge.duration.fitted]
    deadlines = [edge for edge in given if edge.duration.is_fixed]
    others = [edge for edge in given if not edge.duration.is_fixed]
    columns = ["transition", "as written", "time used", "source"]
    sheets = [
        Sheet(
            "Parameters",
            ["parameter", "as written", "value used", "source"],
            list(_parameters(study, values, settings)),
            4,
        ),
        Sheet(
            "Deadlines and other fixed delays",
            columns,
            [_transition(edge, document, values, unit) for edge in deadlines],
            4,
        ),
        fitted_sheet(studies, settings, rates),
        Sheet(
            "Other transitions",
            columns,
            [_transition(edge, document, values, unit) for edge in others],
            4,
        ),
        _states(sketches, document),
        Sheet(
            "Over all states",
            ["what", "as written", "source"],
            [
                [path[-1], str(text), _source(document, path)]
                for path in _OUTCOMES
                if (text := document.get(path)) is not None
            ],
            3,
        ),
    ]
    return [sheet for sheet in sheets if sheet.rows]


def _parameters(
    study: Study, values: ParameterValues, settings: Mapping[str, Any]
) -> Iterator[list[str]]:
    """Those of the file; and any that stand in a transition, if --set has changed them."""
    parameters, changed = study.parameters, settings["parameters"]
    written = entries(parameters.document.get(["parameters"]))
    for name in map(str, {**written, **changed}):
        value = _amount(values[name], parameters.power_of(name), settings["unit"])
        value += " km/h" * (name in parameters.speeds)
        source = _source(parameters.document, ("parameters", name)) if name in written else ""
        if name in changed:
            source = "--set" + f", in place of {written.get(name)} at {source}" * bool(source)
        yield [name, str(changed.get(name, written.get(name))), value, source]


def _transition(edge: Edge, document: Document, values: ParameterValues, unit: str) -> list[str]:
    if edge.varies:
        used = "depends on the time"
    else:
        numbers = [_amount(f(values), f.power, unit) for f in edge.duration.formulas]
        mean_s = edge.duration(values).mean_s
        used = ", ".join(numbers) + f"; mean {show_time(mean_s)}" * (len(numbers) > 1)
    shares = ", ".join(number(share(values), _DIGITS) for share in edge.shares)
    used += f"; shares {shares}" * bool(shares)
    return [_name(edge), _written(edge, document), used, _source(document, edge.place.path)]


def _name(edge: Edge) -> str:
    return edge.label.replace("->", " → ")


def _written(edge: Edge, document: Document) -> str:
    written = entries(document.get(edge.place.path))
    shares = ", ".join(f"{to}: {share}" for to, share in entries(written.get("to")).items())
    more = [f"{key} {', '.join(written[key])}" for key in ("start", "break") if written.get(key)]
    more += [f"to {shares}"] if shares else []
    more += [f"when {edge.guard.text}"] if edge.guard else []
    return "; ".join([show_timing(written), *more])


def fitted_sheet(
    studies: Sequence[Study], settings: Mapping[str, Any], rates: str, only: Path | None = None
) -> Sheet:
    """Each fitted transition under each condition, or `only` one of them."""
    document, rows = studies[0].parameters.document, []
    for study in studies:
        for source, found in fitted_values(study, settings["unit"]):
            if only not in (None, source.edge.place.path):
                continue
            estimates = (f"{heading(r.quantity, r.unit)} {with_interval(r, 4)}" for r in found)
            condition = source.fitted.where if source.fit.design else source.fit.condition
            rows.append(
                [
                    _name(source.edge),
                    _written(source.edge, document),
                    show_condition(condition) or "all",
                    "; ".join(estimates),
                    _time_taken(source),
                    f"{rates}, for {_source(document, source.edge.place.path)}",
                ]
            )
    level = f", with {100 * settings['confidence']:g}% limits" if settings.get("confidence") else ""
    columns = ["transition", "as written", "condition", "estimate", "time used", "source"]
    unique = list(map(list, dict.fromkeys(map(tuple, rows))))
    return Sheet(f"Fitted rates{level}", columns, unique, 6, _JOINT_LIMITS)


def _time_taken(source: FittedEdge) -> str:
    method = source.fit.method
    if source.takes_own and source.own and source.own.fit.survival:
        *_, last_s = source.own.fit.survival["time_s"]
        return f"the log's own distribution, up to {show_time(last_s)}; the rate is {method}'s"
    if source.fit.life_limits:
        return f"a {source.fit.family} life, with limits that assume no family"
    return f"{method}, assumed by the model" if source.is_named else f"a constant rate, by {method}"


def _states(sketches: Sequence[Sketch], document: Document) -> Sheet:
    """Those of machines. The picture of a statechart shows all that its states have."""
    keys, rows = ("initial", "down", "loss", "description"), []
    for state in (s for sketch in sketches if sketch.is_one_machine for s in sketch.states):
        given = entries(document.get(state.path))
        marks = ("yes" if given.get(key) is True else str(given.get(key) or "") for key in keys)
        rows.append([state.key, *marks, _source(document, state.path)])
    return Sheet("States", ["state", *keys, "source"], rows, 6)


def _amount(value: float, power: int, unit: str) -> str:
    if power == TIME:
        return show_time(value, _DIGITS)
    return number(value * seconds_per(unit) ** -power, _DIGITS) + f"/{unit}" * (power == RATE)


def _source(document: Document, path: Sequence[str | int]) -> str:
    """A comment on its line often says where a number comes from."""
    comment = document.comment(path)
    return document.place(path) + f" ({comment})" * bool(comment)
