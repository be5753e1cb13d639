"""The commands that work on models."""

from pathlib import Path
from typing import Annotated

import typer

import lambdamu
from lambdamu.cli.options import (
    AsJson,
    At,
    Confidence,
    DownLabel,
    GivenNot,
    Mix,
    ModelPath,
    Output,
    Phases,
    RatesPath,
    Report,
    Require,
    Reward,
    Seed,
    Set,
    Unit,
    option,
    pairs,
    shares,
)
from lambdamu.cli.running import check_outputs, deliver, progress_bar


def as_model(path: Path, reward: str | None, down_label: str | None) -> "Path | lambdamu.Model":
    """The file; or the model in it, if the user says how to read it."""
    if reward is None and down_label is None:
        return path
    return lambdamu.load_model(path, reward=reward, down_label=down_label)


def solve(
    model: ModelPath,
    at: At = None,
    rates: RatesPath = None,
    changes: Set = None,
    mix: Mix = None,
    given_not: GivenNot = None,
    require: Require = None,
    phases: Phases = None,
    step: Annotated[str | None, option("Let time pass in steps of this length.", "TIME")] = None,
    refine: Annotated[
        list[str] | None, option("Start with this subsystem resolved. Repeatable.", "NAME")
    ] = None,
    reward: Reward = None,
    down_label: DownLabel = None,
    unit: Unit = "h",
    json: AsJson = False,
    output: Output = None,
    report: Report = None,
) -> None:
    """Long-run and time-dependent answers, and risk.

    \b
    Example:
      lambdamu solve data/models/pedestrian.yaml --at 10h --require "unreliability < 0.01"
    """
    check_outputs([model, rates], output, report=report)
    with progress_bar():
        solution = lambdamu.solve(
            as_model(model, reward, down_label),
            at=at or (),
            rates=rates,
            parameters=pairs(changes),
            mix=shares(mix),
            given_not=given_not or (),
            require=require or (),
            phases=phases,
            step=step,
            refine=refine or (),
            unit=unit,
        )
    deliver(solution, json, output, report)


def sensitivity(
    model: ModelPath,
    quantity: Annotated[
        str | None,
        option("As in mttf or probability(S3). Default: risk, or else unavailability.", "NAME"),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        option("Sweep a parameter, a grid of two (a,b), or all. Repeatable.", "NAME"),
    ] = None,
    span: Annotated[
        tuple[str, str],
        typer.Option("--range", metavar="LOW HIGH", help="Factors, or values with units."),
    ] = ("1e-4", "1e4"),
    points: Annotated[int, typer.Option(metavar="N", help="Points in each sweep.")] = 81,
    at: At = None,
    rates: RatesPath = None,
    changes: Set = None,
    mix: Mix = None,
    given_not: GivenNot = None,
    require: Require = None,
    phases: Phases = None,
    reward: Reward = None,
    down_label: DownLabel = None,
    unit: Unit = "h",
    json: AsJson = False,
    output: Output = None,
    report: Report = None,
) -> None:
    """Which parameter matters, and what it must reach.

    \b
    Example:
      lambdamu sensitivity data/models/highway_pilot.yaml --sweep bad_condition
    """
    check_outputs([model, rates], output, report=report)
    with progress_bar():
        found = lambdamu.sensitivity(
            as_model(model, reward, down_label),
            quantity=quantity,
            sweep=sweep or (),
            span=span,
            points=points,
            at=at or (),
            rates=rates,
            parameters=pairs(changes),
            mix=shares(mix),
            given_not=given_not or (),
            require=require or (),
            phases=phases,
            unit=unit,
        )
    deliver(found, json, output, report)


def simulate(
    model: ModelPath,
    duration: Annotated[
        str | None, option("Length of each run. Default: the last --at.", "TIME")
    ] = None,
    runs: Annotated[int | None, option("Number of runs. Default: 1000, or 1 with -o.", "N")] = None,
    log: Annotated[
        Path | None, option("Write an inspection log, .csv or .parquet.", "LOG", "-o", "--output")
    ] = None,
    interval: Annotated[str | None, option("Time between the log's inspections.", "TIME")] = None,
    seed: Seed = 0,
    at: At = None,
    rates: RatesPath = None,
    changes: Set = None,
    given_not: GivenNot = None,
    confidence: Confidence = 0.95,
    reward: Reward = None,
    down_label: DownLabel = None,
    unit: Unit = "h",
    json: AsJson = False,
    report: Report = None,
) -> None:
    """Monte Carlo; can write a log that estimate reads.

    \b
    Example:
      lambdamu simulate data/models/lane_detector.yaml --duration 1h --interval 0.1s -o log.csv
    """
    check_outputs([model, rates], report=report)
    with progress_bar():
        solution = lambdamu.simulate(
            as_model(model, reward, down_label),
            duration=duration,
            runs=runs,
            seed=seed,
            log=log,
            interval=interval,
            at=at or (),
            rates=rates,
            parameters=pairs(changes),
            given_not=given_not or (),
            confidence=confidence,
            unit=unit,
        )
    written = f"Wrote the simulated inspections to {log}." if log else ""
    deliver(solution, json, None, report, written=written)
