"""The command that writes other tools' formats."""

from pathlib import Path
from typing import Annotated

import typer

import lambdamu
from lambdamu.cli.models import as_model
from lambdamu.cli.options import DownLabel, Phases, RatesPath, Reward, Set, Unit, option, pairs
from lambdamu.cli.printing import say
from lambdamu.cli.running import say_caveats


def export(
    source: Annotated[
        Path,
        typer.Argument(metavar="MODEL_OR_RATES", help="A model or rates file.", show_default=False),
    ],
    to: Annotated[
        str,
        option(
            "A model: prism, drn, modelica, graphviz. Rates: open-psa, prism. Hazards: bif, xdsl.",
            "FORMAT",
        ),
    ],
    output: Annotated[Path, option("The file to write.", "FILE", "-o", "--output")],
    rates: RatesPath = None,
    changes: Set = None,
    phases: Phases = None,
    unit: Unit = "h",
    name: Annotated[
        str | None, option("What the rates are of, to keep several files apart.", "NAME")
    ] = None,
    reward: Reward = None,
    down_label: DownLabel = None,
) -> None:
    """Hand a model or rates over to other tools.

    \b
    Example:
      lambdamu export data/models/vehicle.yaml --to prism -o vehicle.prism
    """
    caveats = lambdamu.export_to(
        as_model(source, reward, down_label),
        to,
        output,
        rates=rates,
        parameters=pairs(changes),
        phases=phases,
        unit=unit,
        name=name or "",
    )
    say_caveats(caveats)
    say(f"Wrote {output}.")
