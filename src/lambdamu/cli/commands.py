"""One function for each command, which calls the public function and prints its answer.

A function's docstring is the command's help. Its options are defined in `api/options.py`, and
arrive as keywords. The function names only those that it needs itself, and passes the rest on.
"""

import dataclasses
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import typer

import lambdamu
from lambdamu.cli.printing import (
    progress_bar,
    say,
    say_caveats,
    say_how_read,
    say_lines,
    show,
    show_sheets,
)
from lambdamu.cli.running import Outputs, all_or_nothing, check_output_files
from lambdamu.core.errors import InputError, command_line, counted, listed, printable
from lambdamu.core.examples import copy_examples
from lambdamu.core.extras import import_extra
from lambdamu.core.files import refuse_overwriting
from lambdamu.report.frames import as_json, write_frame
from lambdamu.report.sheets import show_number


@all_or_nothing
def look(outputs: Outputs, logs: list[str], **options: Any) -> None:
    """Show how a log would be read, and what could be its state.

    \b
    Example:
      lambdamu look data/lane_rain.csv
    """
    outputs.check(logs)
    with progress_bar():
        survey = lambdamu.look_at(logs, **options)
    say_how_read(survey)
    outputs.deliver(survey)
    if outputs.json:
        return
    if survey.command:
        show(f"\nStart from:\n  {printable(survey.command)}")
    elif survey._readings:
        show("\nChoose from:")
        for meaning, command in survey._readings:
            show(f"  {printable(meaning)}\n    {printable(command)}")


def ingest(outputs: Outputs, **options: Any) -> None:
    """Add logs to a Parquet store.

    \b
    Example:
      lambdamu ingest data/lane_rain.csv -o store
    """
    with progress_bar():
        ingested = lambdamu.ingest_logs(**options)
    say_how_read(ingested)
    outputs.deliver(ingested)


def harvest(outputs: Outputs, **options: Any) -> None:
    """Drive CARLA and record inspections of a lane detector.

    \b
    Example:
      lambdamu harvest data/campaigns/rain.yaml -o store --dry-run
    """
    can_drive = "campaign" in options and "store" in options
    if options.get("reset") and not options.get("dry_run") and not can_drive:
        from lambdamu.api.harvest import reset_only

        reset_only(options["host"], options["port"], options.get("any_version", False))
        say("The server runs by itself again.")
        return
    if "campaign" not in options:
        raise InputError("No campaign is named.", "Give a campaign file, or only --reset.")
    with progress_bar():
        harvested = lambdamu.harvest(**options)
    outputs.deliver(harvested)


def judge(outputs: Outputs, store: Path, **options: Any) -> None:
    """Judge a lane detector on recorded frames, with no simulator.

    \b
    Example:
      lambdamu judge data/drive.mp4 --truth data/drive.json --fov 90 --camera-height 1.6 -o judged
    """
    with progress_bar():
        judged = lambdamu.judge(store=store, **options)
    say_how_read(judged)
    outputs.deliver(judged)
    # The first column names the run. The others are conditions from the paths.
    _, *conditions = judged.rows[0].condition
    grouping = [word for name in conditions for word in ("--by", name)]
    say(f"Next: {command_line('estimate', [str(store), *grouping])}")


@all_or_nothing
def match(outputs: Outputs, **options: Any) -> None:
    """Match object detections to their truth, and log the misses.

    \b
    Example:
      lambdamu match data/boxes/truth.csv --detections data/boxes/lidar.parquet \\
        --interval 0.1s -o objects.parquet
    """
    outputs.check([options["truth"], *options["detections"]])
    with progress_bar():
        matched = lambdamu.match_objects(**options)
    say_how_read(matched)
    outputs.deliver(matched, [matched.settings["log"], matched.settings["ghost_log"]])
    if not outputs.json:
        say_lines("\n  ".join(["Next, for misses and for ghosts:", *matched._next_steps()]))


@all_or_nothing
def estimate(
    outputs: Outputs,
    logs: list[str],
    model_out: Path | None = None,
    model_method: str | None = None,
    sequences: Path | None = None,
    outages: Path | None = None,
    **options: Any,
) -> None:
    """Failure rate, repair rate and unavailability per condition.

    \b
    Examples:
      lambdamu estimate data/lane_rain.csv --by rain --require "unavailability < 0.9" -o rates.json
      lambdamu estimate data/takeovers.csv --count takeovers --exposure km --by weather
      lambdamu estimate data/lidar_lives.csv --age age_h --unit h
    """
    from lambdamu.fits.names import LIFELINES_METHODS

    inputs = [*logs, *options.get("against", ()), outputs.settings]
    outputs.check(inputs, sequences, outages)
    check_output_files(inputs, [model_out], (".yaml", ".yml"))
    with progress_bar():
        details = bool(outputs.details) or model_method in LIFELINES_METHODS
        rates = lambdamu.estimate_rates(logs, details=details, **options)
    rates = dataclasses.replace(rates, _settings_file=outputs.settings)
    # Only now is it known which files the patterns and folders stand for.
    check_output_files(rates._files_read(), [outputs.output, sequences, outages])
    say_how_read(rates)
    model_files = rates.save_model(model_out, model_method) if model_out else []
    if sequences:
        write_frame(rates.sequences(), sequences)
    if outages:
        write_frame(rates.outages(), outages)
    hints = rates._next_steps(has_outage_list=bool(outages))
    outputs.deliver(rates, [*model_files, sequences, outages], hints)


@all_or_nothing
def plan(outputs: Outputs, **options: Any) -> None:
    """How often and how long to inspect.

    \b
    Examples:
      lambdamu plan --target 1e-4/h --unit h
      lambdamu plan --target 1e-6/km --failures 2
      lambdamu plan --failure-rate 180/h --repair-rate 720/h --precision 0.1
    """
    outputs.check([options.get("rates")])
    outputs.deliver(lambdamu.plan(**options))


@all_or_nothing
def solve(outputs: Outputs, model: Path, **options: Any) -> None:
    """Long-run and time-dependent answers, and risk.

    \b
    Example:
      lambdamu solve data/models/pedestrian.yaml --at 10h --require "unreliability < 0.01"
    """
    solution = _analyse(lambdamu.solve, outputs, model, options)
    say(solution._what_was_read())
    outputs.deliver(solution)


@all_or_nothing
def sensitivity(outputs: Outputs, model: Path, **options: Any) -> None:
    """Which parameter matters, and what it must reach.

    \b
    Example:
      lambdamu sensitivity data/models/highway_pilot.yaml --sweep bad_condition
    """
    outputs.deliver(_analyse(lambdamu.sensitivity, outputs, model, options))


@all_or_nothing
def simulate(outputs: Outputs, model: Path, log: Path | None = None, **options: Any) -> None:
    """Monte Carlo; can write a log that estimate reads.

    \b
    Example:
      lambdamu simulate data/models/lane_detector.yaml --duration 1h --interval 0.1s -o log.csv
    """
    simulation = _analyse(lambdamu.simulate, outputs, model, options | {"log": log})
    outputs.deliver(simulation, [log])


def edit(
    _: Outputs,
    model: Path,
    rates: Sequence[str] = (),
    at: Sequence[str] = (),
    require: Sequence[str] = (),
    port: int = 0,
    no_browser: bool = False,
) -> None:
    """Draw a model in the browser, and see its results.

    A file that does not exist begins a new model. Ctrl+C ends the editor.

    \b
    Example:
      lambdamu edit data/models/highway_pilot.yaml
    """
    import_extra("nicegui", "edit", "The editor")
    from lambdamu.api.rates import as_named_rates
    from lambdamu.editor.model_file import ModelFile
    from lambdamu.editor.options import Options
    from lambdamu.editor.server import open_in_browser, serve

    refuse_overwriting(model, _rates_files(rates))
    # Refuse a bad rates file before the server starts.
    as_named_rates(rates)
    file = ModelFile(model)
    options = Options("; ".join(at), "; ".join(require))
    if at:
        options.until = at[-1]

    def announce(address: str) -> None:
        remark = "" if file.exists else ", a new file"
        say(f"Editing {model}{remark}. Ctrl+C ends the editor.")
        show(address)
        if not no_browser:
            open_in_browser(address, cleanup)

    with ExitStack() as cleanup:
        if unsaved := serve(file, tuple(rates), options, port, announce):
            say_lines(unsaved)


@all_or_nothing
def hara(outputs: Outputs, **options: Any) -> None:
    """ASILs and expected loss from a hazard analysis.

    \b
    Example:
      lambdamu hara data/fuel_display_hara.csv --model data/models/fuel_display.yaml
    """
    files = [options.get(name) for name in ("table", "model", "assumptions")]
    outputs.check([*files, *_rates_files(options.get("rates", ()))])
    assessment = lambdamu.hara(**options)
    say_how_read(assessment)
    limit = f"expected_loss < {show_number(assessment.settings['target'])}/h"
    hint = f'The target sets no exit code. For one, add: --require "{limit}"'
    outputs.deliver(assessment, hints=[] if assessment.requirements else [hint])


@all_or_nothing
def export(_: Outputs, source: Path, path: Path, **options: Any) -> None:
    """Hand a model or rates over to other tools.

    \b
    Example:
      lambdamu export data/models/vehicle.yaml --to prism -o vehicle.prism
    """
    say_caveats(_call_on_model(lambdamu.export_to, source, options | {"path": path}))
    say(f"Wrote {path}.")


def batch(outputs: Outputs, file: Path, folder: Path, **options: Any) -> None:
    """Estimate, compare and solve all that one file names.

    \b
    Example:
      lambdamu batch data/batch.yaml -o out
    """
    from lambdamu.batch.folder import INDEX
    from lambdamu.batch.running import run_batch
    from lambdamu.cli import main

    summary = run_batch(file, folder, main, say, fail_on=outputs.fail_on, **options)
    if outputs.json:
        show(as_json(summary.to_dict()))
    else:
        show_sheets(summary.sheets())
    for job, error in summary.errors():
        say_lines(f"\nError in {job}: {error}")
    say(f"Wrote {folder / INDEX}.")
    raise typer.Exit(summary.exit_code)


def examples(_: Outputs, folder: Path) -> None:
    """Copy example logs, models and a batch into a folder. Nothing is overwritten.

    \b
    Example:
      lambdamu examples data
    """
    copied, kept = copy_examples(folder)
    show(f"Copied {counted(len(copied), 'file')} into {folder}.")
    if kept:
        say(f"Kept {counted(len(kept), 'file')} of yours, unlike the example's: {listed(kept, 6)}.")
    show("Try:\n  " + command_line("batch", [str(folder / "batch.yaml"), "-o", "out"]))


def _analyse(analysis: Any, outputs: Outputs, model: Path, options: dict[str, Any]) -> Any:
    """Check the output files, and return the result of `analysis` for a model file."""
    outputs.check([model, *_rates_files(options.get("rates", ()))])
    with progress_bar():
        return _call_on_model(analysis, model, options)


def _rates_files(rates: Sequence[str]) -> list[str]:
    """The paths in the values of --rates."""
    from lambdamu.api.rates import named_sources

    return [path for _, path in named_sources(rates)]


def _call_on_model(function: Any, file: Path, options: dict[str, Any]) -> Any:
    """Call `function` on a model file. The options for DRN files go to `load_model` instead."""
    drn_names = {name: options.pop(name) for name in ("reward", "down_label") if name in options}
    return function(lambdamu.load_model(file, **drn_names) if drn_names else file, **options)
