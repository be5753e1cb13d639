"""The commands for work that runs every night, and for the examples to start from."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lambdamu.cli.options import AsJson, option
from lambdamu.cli.running import say, say_lines
from lambdamu.core.command_line import command_line
from lambdamu.core.errors import counted, listed
from lambdamu.core.examples import copy_examples
from lambdamu.core.parallel import MOST_THREADS, cores
from lambdamu.report.frames import as_json
from lambdamu.report.terminal import render

if TYPE_CHECKING:
    from lambdamu.batch.options import Options


def batch(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The batch, as YAML.", show_default=False)
    ],
    output: Annotated[Path, option("The folder for the results.", "DIR", "-o", "--output")],
    force: Annotated[bool, option("Run unchanged jobs too.", None, "--force")] = False,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Jobs at a time. Default: the cores, up to 4."),
    ] = None,
    json: AsJson = False,
) -> None:
    """Estimate, compare and solve all that one file names.

    \b
    Example:
      lambdamu batch data/batch.yaml -o out
    """
    from lambdamu.batch.folder import INDEX, ResultFolder
    from lambdamu.batch.jobs import read_batch
    from lambdamu.batch.running import Runner
    from lambdamu.batch.summary import Summary
    from lambdamu.cli import main

    wanted, folder, ended = read_batch(file, options_by_command()), ResultFolder(output), {}
    with folder.held_for(wanted):
        runner = Runner(wanted, folder, main, force)
        for outcome in runner.outcomes(jobs or min(cores(), MOST_THREADS)):
            ended[outcome.job] = outcome
            took = "unchanged" if outcome.unchanged else f"{outcome.seconds:.1f} s"
            say(f"[{len(ended)}/{len(wanted.jobs)}] {outcome.job}: {outcome.verdict} ({took})")
        outcomes = [ended[job.name] for job in wanted.jobs]
        summary = Summary(wanted, outcomes, folder.left_over(wanted))
        folder.publish(outcomes, summary.files())
    print(
        as_json(summary.to_dict()) if json else render(summary.sheets()) + "\n", end="", flush=True
    )
    for job, error in summary.errors():
        say_lines(f"\nError in {job}: {error}")
    say(f"Wrote {output / INDEX}.")
    raise typer.Exit(summary.exit_code)


def options_by_command() -> "dict[str, Options]":
    """As the commands themselves define them."""
    from lambdamu.cli import app
    from lambdamu.cli.settings import options_of

    commands = getattr(typer.main.get_command(app), "commands", {})
    return {name: options_of(command) for name, command in commands.items()}


def examples(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to put them.", show_default=False)
    ],
) -> None:
    """Copy example logs, models and a batch into a folder. Nothing is overwritten.

    \b
    Example:
      lambdamu examples data
    """
    copied, kept = copy_examples(folder)
    print(f"Copied {counted(len(copied), 'file')} into {folder}.")
    if kept:
        say(f"Kept {counted(len(kept), 'file')} of yours, unlike the example's: {listed(kept, 6)}.")
    print("Try:\n  " + command_line("batch", [str(folder / "batch.yaml"), "-o", "out"]))
