"""Solving a model."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar

from lambdamu.api.models import ModelLike, RatesLike, Time, set_up
from lambdamu.api.results import Answer, several
from lambdamu.core.errors import NoTrustworthyAnswer
from lambdamu.core.results import Caveat, Row, Verdict, make_row
from lambdamu.core.units import seconds_per
from lambdamu.markov.resolution import ResolvedSystem
from lambdamu.models.chart_system import ChartSystem
from lambdamu.report import methods
from lambdamu.report.drawing import Figure
from lambdamu.report.model_figures import Diagram, solution_figures
from lambdamu.report.model_sheets import detail_sheets, solution_sheets, verdict_sheets
from lambdamu.report.sheets import Sheet
from lambdamu.safety.requirements import Requirement, parse_requirement
from lambdamu.safety.study import POWERS, Finding, Study

_COURSE_WITHIN_S = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution(Answer):
    """A model's results, and the verdict on each requirement.

    `details` has further tables by name: the `state_spaces` of a changing resolution, and
    a statechart's `sizes` and `worst_choices`.
    """

    requirements: tuple[Verdict, ...] = ()
    details: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)

    _studies: Sequence[Study] = field(default=(), compare=False)

    _METHOD: ClassVar = methods.SOLVE
    _KEYS: ClassVar[tuple[str, ...]] = ("quantity", "state", "time", "value", "low", "high", "unit")
    _OPTIONAL_KEYS: ClassVar[tuple[str, ...]] = ("parameter", "setting", "from", "to")

    @property
    def met(self) -> bool:
        """Whether every requirement is met."""
        return all(verdict.met for verdict in self.requirements)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return super().to_dict() | {
            "requirements": [vars(v) for v in self.requirements],
            **self.details,
        }

    def _figures(self) -> dict[str, Figure]:
        diagrams: list[Diagram] = []
        for study in self._studies[:1]:
            feed, definition = study.feeds[0][0], study.definition
            values = study.parameter_values(feed, study.centres)
            diagrams = [
                (s.component(feed.durations, values, 1), s.machine.down.tolist())
                for s in definition.subsystems
            ]
        course = self._course if self._studies else None
        return solution_figures(self, diagrams, course, self.details.get("state_spaces", ()))

    def _course(self) -> list[Row]:
        """The totals at the times asked for, and at as many between as there is time to solve."""
        rows, unit = (
            [row for row in self.rows if row.time and row.state is None],
            self.settings["unit"],
        )
        last_s, began = max(self.settings["at"]) * seconds_per(unit), time.monotonic()
        for share in (1 / 2, 1 / 4, 3 / 4, 1 / 8, 1 / 32, 3 / 8, 5 / 8, 7 / 8, 1 / 16):
            for study in self._studies[:4] if time.monotonic() - began < _COURSE_WITHIN_S else ():
                step_s = study.definition.step_s
                time_s = math.ceil(share * last_s / step_s) * step_s if step_s else share * last_s
                with suppress(NoTrustworthyAnswer):
                    keys = [key for key in study.keys([time_s]) if key.time_s and key.state is None]
                    rows += [row_of(finding, unit) for finding in study.findings(keys)]
        return rows

    def _sheets(self) -> list[Sheet]:
        return (
            solution_sheets(self)
            + detail_sheets(self.details, self.settings["unit"])
            + verdict_sheets(self.requirements)
        )


def solve(
    model: ModelLike,
    *,
    at: Time | Sequence[Time] = (),
    rates: RatesLike = None,
    parameters: Mapping[str, str | float] | None = None,
    mix: Mapping[str, float] | None = None,
    given_not: str | Sequence[str] = (),
    require: str | Sequence[str] = (),
    phases: int | None = None,
    step: Time | None = None,
    refine: str | Sequence[str] = (),
    unit: str = "h",
) -> Solution:
    """Long-run values and the MTTF, and the values at each time in `at`.

    `parameters` replaces values, as in `{"takeover": "30/h"}`. `mix` gives shares of time to the
    conditions of the rates, as in `{"rain=0": 0.9, "rain=75": 0.1}`. `phases`, `step` and
    `refine` are for models of components.
    """
    setup = set_up(model, rates, parameters, mix, given_not, at, unit, phases, step, refine)
    keys = setup.studies[0].keys(setup.times_s)
    requirements = [parse_requirement(text, keys, unit) for text in several(require)]
    findings, rows, details, caveats = [], list[Row](), dict[str, list[Any]](), setup.caveats
    for study in setup.studies:
        findings += (own := study.findings(keys))
        rows += [row_of(finding, unit) for finding in own]
        for feed, _ in study.feeds:
            system = study.system(feed, study.centres)
            caveats += [
                Caveat(code, text, study.condition) for code, text in system.remarks().items()
            ]
            bounded = any(caveat.code == "only_a_bound" for caveat in caveats)
            if study.definition.has_down and not (
                mix or bounded or isinstance(system, ChartSystem)
            ):
                rows += [
                    make_row(
                        "first_failure_share",
                        float(share),
                        condition=study.condition,
                        state=state,
                        from_state=a,
                        to_state=b,
                    )
                    for share, state, a, b in system.culprits()
                ]
            for name, entries in _details(system, setup.times_s, unit).items():
                if entries:
                    details.setdefault(name, []).extend(
                        {"condition": dict(feed.condition), **e} for e in entries
                    )
        absent = [
            f
            for f in own
            if f.key.quantity in ("risk", "probability") and all(map(math.isnan, f.interval))
        ]
        caveats += [_why_absent(finding, bool(given_not)) for finding in absent]
    return Solution(
        rows=tuple(rows),
        details=details,
        _studies=setup.studies,
        caveats=tuple({str(caveat): caveat for caveat in caveats}.values()),
        inputs=setup.inputs,
        settings=setup.settings,
        requirements=tuple(verdict_on(r, findings, unit) for r in requirements),
    )


def row_of(finding: Finding, unit: str, **about: Any) -> Row:
    """A finding in the user's unit."""
    quantity, state, time_s = finding.key
    about |= {"state": state, "time": time_s, "condition": finding.condition}
    return make_row(quantity, finding.interval, POWERS.get(quantity, 0), unit, **about)


def verdict_on(requirement: Requirement, findings: Sequence[Finding], unit: str) -> Verdict:
    """Whether `findings` meet `requirement`."""
    worst = requirement.unfavourable(findings)
    power = POWERS.get(requirement.quantity, 0)
    judged, limit = (make_row("", value, power, unit) for value in (worst, requirement.limit))
    return Verdict(
        requirement.text, requirement.is_met_by(worst), judged.value, limit.value, limit.unit
    )


def _details(
    system: object, times_s: Sequence[float], unit: str
) -> dict[str, list[dict[str, Any]]]:
    if isinstance(system, ChartSystem):
        return {"sizes": system.sizes(), "worst_choices": system.worst_choices(times_s[-1])}
    if not (isinstance(system, ResolvedSystem) and times_s):
        return {}
    spaces = [
        {
            "time": space.time_s / seconds_per(unit),
            "change": space.change,
            "subsystems": list(space.names),
            "states": space.chances.size,
            "largest": float(space.chances.max()),
            "total": math.fsum(space.chances.flat),
        }
        for space in system.history(times_s[-1])
    ]
    return {"state_spaces": spaces}


def _why_absent(finding: Finding, conditional: bool) -> Caveat:
    if conditional and finding.key.quantity == "risk":
        message = (
            "Where the model is surely in a state of --given-not, the risk given not that has no "
            "value."
        )
        return Caveat("no_conditional_risk", message, finding.condition)
    message = (
        "Values of single states that could not be computed to 1e-4 are left out. The totals stand."
    )
    return Caveat("not_resolved", message, finding.condition)
