"""Planning a campaign."""

from dataclasses import dataclass
from typing import Any, ClassVar

from lambdamu.api.models import RatesLike, Time, loaded
from lambdamu.api.rates import Rates
from lambdamu.api.results import Answer
from lambdamu.core.errors import InputError
from lambdamu.core.results import Caveat, Condition, Row, make_row
from lambdamu.core.units import (
    check_confidence,
    check_result_unit,
    parse_rate,
    parse_time,
    seconds_per,
)
from lambdamu.estimate import planning
from lambdamu.report import methods
from lambdamu.report.rates_sheets import grouped, label, name_of
from lambdamu.report.sheets import Sheet, number

_ONLY_BOUNDS = (
    "The rates are only lower bounds. The true ones may need a shorter interval: start with a "
    "short "
    "pilot run at a tenth of this one, and plan again."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan(Answer):
    """`failure_free_time` (or `operating_time`); and `interval`, `duration` and what they bring."""

    _METHOD: ClassVar = methods.PLAN
    _KEYS: ClassVar = ("quantity", "value", "unit")

    def _sheets(self) -> list[Sheet]:
        level, sheets = f"{100 * self.settings['confidence']:g}%", []
        shown = [row for row in self.rows if row.quantity.endswith("_time")]
        if shown:
            title = (
                f"To show a rate below {self.settings['target']} with {level} confidence, one-sided"
            )
            sheets.append(
                Sheet(
                    title,
                    ["failures allowed", name_of(shown[0])],
                    [[str(self.settings["failures"]), number(shown[0].value, 4)]],
                )
            )
        groups = list(grouped([row for row in self.rows if row not in shown]))
        if groups:
            title = f"For {level} limits of λ and μ within {100 * self.settings['precision']:g}%"
            columns = [
                ", ".join(groups[0][0].condition) or "condition",
                *map(name_of, groups[0][1].values()),
            ]
            sheets.append(
                Sheet(
                    title,
                    columns,
                    [
                        [label(row), *(number(c.value) for c in cells.values())]
                        for row, cells in groups
                    ],
                )
            )
        return sheets


def plan(
    *,
    target: str | None = None,
    failures: int = 0,
    failure_rate: str | None = None,
    repair_rate: str | None = None,
    rates: RatesLike = None,
    precision: float = 0.2,
    interval: Time | None = None,
    confidence: float = 0.95,
    unit: str = "s",
) -> Plan:
    """The time that shows a rate below `target`; and the step and duration for a `precision`.

    Rough rates come from `failure_rate` and `repair_rate`, or for each condition from `rates`.
    """
    confidence, unit = check_confidence(confidence), check_result_unit(unit)
    if not 0 < precision < 10 or failures < 0:
        raise InputError(
            "--precision must be above 0 and below 10, and --failures 0 or more.",
            "Write 0.1 for 10%.",
        )
    if (
        (failure_rate is None) != (repair_rate is None)
        or not (target or failure_rate or rates)
        or (rates and failure_rate)
    ):
        raise InputError(
            "It is not clear what to plan.",
            "Give --target, or --failure-rate with --repair-rate, or --rates.",
        )
    rows, caveats, rough = list[Row](), list[Caveat](), list[tuple[Condition, float, float]]()
    if target:
        needed_s = planning.demonstration_s(parse_rate(target, "--target"), confidence, failures)
        rows.append(
            make_row("operating_time" if failures else "failure_free_time", needed_s, 1, unit)
        )
        message = (
            "This assumes a constant rate, that no failure goes unseen, and driving like that in "
            "service."
        )
        caveats.append(Caveat("constant_rate", message))
    if failure_rate and repair_rate:
        rough.append(
            (
                {},
                parse_rate(failure_rate, "--failure-rate"),
                parse_rate(repair_rate, "--repair-rate"),
            )
        )
    rates = loaded(rates)
    for condition, failure, repair in rough + (_rough_rates(rates, caveats) if rates else []):
        step_s = (
            planning.longest_good_step_s(failure, repair)
            if interval is None
            else parse_time(interval, "--interval", None)
        )
        if not 0 < step_s * (failure + repair) < 20:
            raise InputError(
                "is 0, or far too long to tell these rates.",
                "Leave it out to get a good one.",
                "--interval",
            )
        total_s = planning.duration_s(failure, repair, step_s, precision, confidence)
        found = (
            ("interval", step_s, 1),
            ("duration", total_s, 1),
            ("inspections", round(total_s / step_s), 0),
            ("expected_failures", total_s / (1 / failure + 1 / repair), 0),
        )
        rows += [
            make_row(name, value, power, unit, condition=condition) for name, value, power in found
        ]
    settings: dict[str, Any] = {
        "target": target,
        "failures": failures,
        "failure_rate": failure_rate,
        "repair_rate": repair_rate,
    }
    settings |= {
        "precision": precision,
        "interval": interval,
        "confidence": confidence,
        "unit": unit,
    }
    inputs = (rates._file,) if rates and rates._file else ()
    return Plan(rows=tuple(rows), caveats=tuple(caveats), inputs=inputs, settings=settings)


def _rough_rates(rates: Rates, caveats: list[Caveat]) -> list[tuple[Condition, float, float]]:
    found = []
    for first, cells in grouped(
        [row for row in rates.rows if row.recommended and row.quantity.endswith("_rate")]
    ):
        known = [
            float(r.value or r.low or 0) / seconds_per((r.unit or "s").removeprefix("1/"))
            for r in cells.values()
        ]
        if len(known) == 2 and min(known) > 0:
            found.append((first.condition, known[0], known[1]))
            caveats += [Caveat("only_a_bound", _ONLY_BOUNDS, first.condition)] * (
                first.value is None
            )
        else:
            caveats.append(
                Caveat(
                    "no_failures",
                    "Without a failure and a repair there is nothing to plan from.",
                    first.condition,
                )
            )
    if not found:
        raise InputError(
            "The rates have no failure and repair rate to plan from.",
            "Give --failure-rate and --repair-rate, or --target.",
        )
    return found
