"""The commands that read logs."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import lambdamu
from lambdamu.cli.options import (
    AsJson,
    At,
    Confidence,
    Logs,
    Output,
    Report,
    Unit,
    option,
    with_reading_options,
)
from lambdamu.cli.printing import show
from lambdamu.cli.running import check_outputs, deliver, progress_bar, say_how_read
from lambdamu.core.errors import listed, printable
from lambdamu.report.frames import write_frame


@with_reading_options()
def look(
    logs: Logs,
    unit: Unit = "s",
    json: AsJson = False,
    output: Output = None,
    report: Report = None,
    **reading: Any,
) -> None:
    """Show how a log would be read, and what could be its state.

    \b
    Example:
      lambdamu look data/lane_rain.csv
    """
    check_outputs([*logs, reading.pop("settings")], output, report=report)
    with progress_bar():
        found = lambdamu.look_at(logs, unit=unit, **reading)
    say_how_read(found)
    deliver(found, json, output, report)
    if not json and found.command:
        show(f"\nStart from:\n  {printable(found.command)}")
    elif not json and found._readings:
        show("\nChoose from:")
        for meaning, command in found._readings:
            show(f"  {printable(meaning)}\n    {printable(command)}")


@with_reading_options()
def ingest(
    logs: Logs,
    store: Annotated[Path, option("The store's folder.", "STORE", "-o", "--output")],
    replace: Annotated[bool, option("Replace logs that have changed.", None, "--replace")] = False,
    json: AsJson = False,
    **reading: Any,
) -> None:
    """Add logs to a Parquet store.

    \b
    Example:
      lambdamu ingest data/lane_rain.csv -o store
    """
    del reading["settings"]
    with progress_bar():
        stored = lambdamu.ingest_logs(logs, store, replace=replace, **reading)
    say_how_read(stored)
    deliver(stored, json, None)


@with_reading_options()
def estimate(
    logs: Logs,
    by: Annotated[
        list[str] | None, option("A condition to group by. Repeatable.", "COLUMN")
    ] = None,
    bins: Annotated[
        list[str] | None, option("Group a measured column into ranges. Repeatable.", "COLUMN=50,80")
    ] = None,
    confidence: Confidence = 0.95,
    at: At = None,
    restart_after: Annotated[
        list[int] | None, option("Also count a new failure after this many inspections.", "N")
    ] = None,
    formula: Annotated[
        str | None, option('Fit rates as functions, as in "rain + C(geometry)".', "TERMS")
    ] = None,
    predict: Annotated[
        list[str] | None, option("Ask the formula, as in rain=50. Repeatable.", "CONDITION")
    ] = None,
    transitions: Annotated[
        str | None, option("With --states, the only direct transitions.", "A:B,B:C")
    ] = None,
    exact_states: Annotated[
        str | None, option("With --states, those whose entry is dated exactly; or none.", "A,B")
    ] = None,
    longer_than: Annotated[
        list[str] | None, option("Give the rate of outages longer than this. Repeatable.", "TIME")
    ] = None,
    misjudged: Annotated[
        str | None,
        option(
            "Some verdicts are wrong: estimate, or the chances of a false alarm and of a missed "
            "failure, as in 0.01,0.05.",
            "estimate|P,Q",
        ),
    ] = None,
    new_at_start: Annotated[
        bool, option("Each run begins with a new unit, as in a life test.", None, "--new-at-start")
    ] = False,
    against: Annotated[
        list[str] | None,
        option("Compare with an earlier release: its rates file, or logs. Repeatable.", "OLD"),
    ] = None,
    require: Annotated[
        list[str] | None,
        option('Exit 1 unless this holds, as in "long_outage_rate < 2/h".', "LIMIT"),
    ] = None,
    model_out: Annotated[Path | None, option("Write the fit as a model file.", "FILE")] = None,
    model_method: Annotated[
        str | None, option("Which fit, such as weibull. Default: the recommended.", "METHOD")
    ] = None,
    sequences: Annotated[Path | None, option("Write every sequence to this file.", "FILE")] = None,
    scheduler: Annotated[str | None, option("Read on this Dask cluster.", "ADDRESS")] = None,
    unit: Annotated[
        str | None,
        option(
            "Unit of time of the results. Default: s; counts and lives keep theirs.", "s|min|h|d"
        ),
    ] = None,
    json: AsJson = False,
    output: Output = None,
    report: Report = None,
    **reading: Any,
) -> None:
    """Failure rate, repair rate and unavailability per condition.

    \b
    Examples:
      lambdamu estimate data/lane_rain.csv --by rain -o rates.json
      lambdamu estimate data/takeovers.csv --count takeovers --exposure km --by weather
      lambdamu estimate data/lidar_lives.csv --age age_h --unit h
    """
    settings = reading.pop("settings")
    named = [*logs, *(against or ()), settings]
    check_outputs(named, output, sequences, report=report)
    check_outputs(named, model_out, suffixes=(".yaml", ".yml"))
    with progress_bar():
        rates = lambdamu.estimate_rates(
            logs,
            by or (),
            bins=bins or (),
            confidence=confidence,
            unit=unit,
            at=at or (),
            restart_after=restart_after or (),
            formula=formula,
            predict=predict or (),
            transitions=transitions or (),
            exact_states=exact_states or (),
            longer_than=longer_than or (),
            misjudged=misjudged,
            new_at_start=new_at_start,
            against=against or None,
            require=require or (),
            scheduler=scheduler,
            **reading,
        )
    rates = dataclasses.replace(rates, _settings_file=settings)
    check_outputs(rates._files_read(), output, sequences)
    say_how_read(rates)
    models = rates.save_model(model_out, model_method) if model_out else []
    if sequences:
        write_frame(rates.sequences(), sequences)
    rates_file = str(output) if output and output.suffix.lower() == ".json" else None
    closing = "" if json else rates._closing(rates_file, bool(report))
    written = f"Wrote the model to {listed(models)}." if models else ""
    deliver(rates, json, output, report, closing, written)
