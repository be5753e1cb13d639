"""The command for hazard analyses."""

from pathlib import Path
from typing import Annotated, Any

import typer

import lambdamu
from lambdamu.cli.options import (
    AsJson,
    Output,
    RatesPath,
    Report,
    Require,
    Unit,
    option,
    pairs,
    with_reading_options,
)
from lambdamu.cli.running import check_outputs, deliver, say_how_read


@with_reading_options("sheet", "separator", "decimal", "encoding")
def hara(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE",
            help="Hazardous events as CSV or Excel, or a network as YAML.",
            show_default=False,
        ),
    ],
    model: Annotated[Path | None, option("A model whose states are the hazards.", "FILE")] = None,
    rates: RatesPath = None,
    at: Annotated[
        str, typer.Option(metavar="TIME", help="The time within which a hazard may begin.")
    ] = "1h",
    latent: Annotated[
        bool, option("Hazards are faults that do harm only while they last.", None, "--latent")
    ] = False,
    form: Annotated[
        str, typer.Option(metavar="severity|accident", help="How an event's loss is found.")
    ] = "severity",
    assumptions: Annotated[
        Path | None, option("Your own probabilities, rates and subsystems.", "FILE")
    ] = None,
    target: Annotated[
        float, typer.Option(metavar="LOSS", help="The expected loss allowed per hour.")
    ] = 1e-8,
    require: Require = None,
    given: Annotated[
        list[str] | None, option("Evidence in a network. Repeatable.", "NODE=STATE")
    ] = None,
    unit: Unit = "h",
    json: AsJson = False,
    output: Output = None,
    report: Report = None,
    **reading: Any,
) -> None:
    """ASILs and expected loss from a hazard analysis.

    \b
    Example:
      lambdamu hara data/fuel_display_hara.csv --model data/models/fuel_display.yaml
    """
    check_outputs([table, model, rates, assumptions], output, report=report)
    found = lambdamu.hara(
        table,
        model=model,
        rates=rates,
        at=at,
        latent=latent,
        form=form,
        assumptions=assumptions,
        target=target,
        require=require or (),
        given=pairs(given, "--given"),
        unit=unit,
        **reading,
    )
    say_how_read(found)
    deliver(found, json, output, report)
