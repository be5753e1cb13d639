"""Planning a campaign."""

from dataclasses import dataclass
from typing import ClassVar

from lambdamu.api.models import Time
from lambdamu.api.rates import RatesLike, loaded
from lambdamu.api.results import Answer
from lambdamu.core.errors import InputError
from lambdamu.core.results import Caveat, Row
from lambdamu.core.units import (
    check_confidence,
    check_result_unit,
    parse_rate,
    parse_time,
)
from lambdamu.estimate.planning import (
    CONSTANT_RATE,
    ONE_SIDED,
    RoughRates,
    campaign_rows,
    demonstration_row,
    rough_rates_in,
)
from lambdamu.report import method_notes
from lambdamu.report.rates.plan_sheets import plan_sheets
from lambdamu.report.sheets import Sheet


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan(Answer):
    """`failure_free_time` (or `operating_time`); and `interval`, `duration` and what they bring."""

    _METHOD: ClassVar = method_notes.PLAN
    _KEYS: ClassVar = ("quantity", "value", "unit")

    def _sheets(self) -> list[Sheet]:
        return plan_sheets(self)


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
    """The exposure that shows a rate below `target`; and the step and duration for a `precision`.

    Rough rates come from `failure_rate` and `repair_rate`, or for each condition from `rates`.
    """
    confidence, unit = check_confidence(confidence), check_result_unit(unit)
    if not 0 < precision < 10 or failures < 0:
        raise InputError(
            "--precision must be above 0 and below 10, and --failures 0 or more.",
            "Write 0.1 for 10%.",
        )
    one_rate_alone = (failure_rate is None) != (repair_rate is None)
    if one_rate_alone or not (target or failure_rate or rates) or (rates and failure_rate):
        raise InputError(
            "It is not clear what to plan.",
            "Give --target, or --failure-rate with --repair-rate, or --rates.",
        )
    rows, caveats, rough = list[Row](), list[Caveat](), list[RoughRates]()
    if target:
        rows.append(demonstration_row(target, confidence, failures, unit))
        caveats += [CONSTANT_RATE, *[ONE_SIDED] * bool(failures)]
    if failure_rate and repair_rate:
        failure_per_s = parse_rate(failure_rate, "--failure-rate")
        rough = [RoughRates({}, failure_per_s, parse_rate(repair_rate, "--repair-rate"))]
    if pilot := loaded(rates):
        rough, of_pilot = rough_rates_in(pilot.rows)
        caveats += of_pilot
    for own in rough:
        step_s = None if interval is None else parse_time(interval, "--interval", None)
        rows += campaign_rows(own, step_s, precision, confidence, unit)
    return Plan(
        rows=tuple(rows),
        caveats=tuple(caveats),
        inputs=(pilot._file,) if pilot and pilot._file else (),
        settings={
            "target": target,
            "failures": failures,
            "failure_rate": failure_rate,
            "repair_rate": repair_rate,
            "precision": precision,
            "interval": interval,
            "confidence": confidence,
            "unit": unit,
        },
    )
