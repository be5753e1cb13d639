"""`plan`: how long a campaign must be, and how often it must inspect."""

from dataclasses import dataclass
from typing import ClassVar

from lambdamu.api.arguments import checks_types
from lambdamu.api.models import Time
from lambdamu.api.rates import RatesLike, as_rates
from lambdamu.api.results import Answer
from lambdamu.core.errors import InputError
from lambdamu.core.results import Caveat, Row
from lambdamu.core.units import check_confidence, check_result_unit, parse_rate, parse_time
from lambdamu.estimate.planning import (
    CONSTANT_RATE,
    ONE_SIDED,
    RoughRates,
    campaign_rows,
    demonstration_row,
    rough_rates_in,
)
from lambdamu.report import method_notes
from lambdamu.report.rates.campaign_sheets import plan_sheets
from lambdamu.report.sheets import Sheet


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan(Answer):
    """The plan of a campaign.

    For a target, the rows hold the `failure_free_time` or `operating_time` that shows it, or the
    like for a distance or demands. For a precision, they hold the `interval` and the `duration`,
    and the `inspections` and `expected_failures` that these bring.
    """

    _METHOD: ClassVar = method_notes.PLAN
    _KEYS: ClassVar = ("quantity", "value", "unit")

    def _sheets(self) -> list[Sheet]:
        return plan_sheets(self)


@checks_types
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
    """Plan a campaign that shows a rate to be below a target, or estimates rates to a precision.

    Give `target` for the first. For the second, give rough rates: either `failure_rate` and
    `repair_rate`, or `rates`.

    Parameters
    ----------
    target : str, optional
        The rate to stay below, such as "1e-4/h" or "1e-6/km".
    failures : int
        The number of failures that may occur while the target is shown.
    failure_rate, repair_rate : str, optional
        Rough rates, such as "180/h".
    rates : Rates or path, optional
        The estimate of a pilot campaign, which gives rough rates for each of its conditions.
    precision : float
        The confidence limits should come within a factor of 1 + `precision` of the estimates.
    interval : str, optional
        The time between inspections, with its unit. Default: the plan recommends one.
    confidence : float
        The level of the confidence limits.
    unit : {"s", "min", "h", "d"}
        The unit of time of the results.

    Returns
    -------
    Plan

    Raises
    ------
    InputError
        If an argument is not valid, or the arguments do not say what to plan.

    Examples
    --------
    >>> import lambdamu
    >>> campaign = lambdamu.plan(target="1e-4/h", unit="h")
    >>> round(campaign.row("failure_free_time").value)
    29957
    """
    confidence = check_confidence(confidence)
    unit = check_result_unit(unit)
    if not 0 < precision < 10:
        remedy = "Give a share above 0 and below 10, such as 0.1 for 10%."
        raise InputError(f"is {precision:g}.", remedy, "--precision")
    if failures < 0:
        raise InputError(f"is {failures}.", "Give 0 or more.", "--failures")
    is_one_rate_alone = (failure_rate is None) != (repair_rate is None)
    if is_one_rate_alone or not (target or failure_rate or rates) or (rates and failure_rate):
        remedy = "Give --target, or --failure-rate with --repair-rate, or --rates."
        raise InputError("It is not clear what to plan.", remedy)

    rows: list[Row] = []
    caveats: list[Caveat] = []
    if target:
        rows.append(demonstration_row(target, confidence, failures, unit))
        caveats += [CONSTANT_RATE, ONE_SIDED] if failures else [CONSTANT_RATE]
    rough_rates: list[RoughRates] = []
    if failure_rate and repair_rate:
        failure_per_s = parse_rate(failure_rate, "--failure-rate")
        repair_per_s = parse_rate(repair_rate, "--repair-rate")
        rough_rates = [RoughRates({}, failure_per_s, repair_per_s)]
    if pilot := as_rates(rates):
        rough_rates, pilot_caveats = rough_rates_in(pilot.rows)
        caveats += pilot_caveats
    for condition_rates in rough_rates:
        step_s = None if interval is None else parse_time(interval, "--interval", None)
        rows += campaign_rows(condition_rates, step_s, precision, confidence, unit)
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
