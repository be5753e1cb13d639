"""The command that plans a campaign."""

from typing import Annotated

import typer

import lambdamu
from lambdamu.cli.options import AsJson, Confidence, Output, RatesPath, Report, Unit, option
from lambdamu.cli.running import check_outputs, deliver


def plan(
    target: Annotated[
        str | None, option("Show that the rate is below this, as in 1e-4/h or 1e-6/km.", "RATE")
    ] = None,
    failures: Annotated[int, typer.Option(metavar="N", help="Failures allowed in showing it.")] = 0,
    failure_rate: Annotated[
        str | None, option("A rough failure rate, as in 180/h.", "RATE")
    ] = None,
    repair_rate: Annotated[str | None, option("A rough repair rate.", "RATE")] = None,
    rates: RatesPath = None,
    precision: Annotated[
        float, typer.Option(metavar="SHARE", help="How near the limits should be.")
    ] = 0.2,
    interval: Annotated[
        str | None, option("The time between inspections, if it is set.", "TIME")
    ] = None,
    confidence: Confidence = 0.95,
    unit: Unit = "s",
    json: AsJson = False,
    output: Output = None,
    report: Report = None,
) -> None:
    """How often and how long to inspect.

    \b
    Examples:
      lambdamu plan --target 1e-4/h --unit h
      lambdamu plan --target 1e-6/km --failures 2
      lambdamu plan --failure-rate 180/h --repair-rate 720/h --precision 0.1
    """
    check_outputs([rates], output, report=report)
    found = lambdamu.plan(
        target=target,
        failures=failures,
        failure_rate=failure_rate,
        repair_rate=repair_rate,
        rates=rates,
        precision=precision,
        interval=interval,
        confidence=confidence,
        unit=unit,
    )
    deliver(found, json, output, report)
