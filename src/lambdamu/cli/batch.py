"""The commands for work that runs every night, and for the examples to start from."""

from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lambdamu.cli.options import AsJson, option
from lambdamu.cli.printing import say, say_lines, show, show_sheets
from lambdamu.core.command_line import command_line
from lambdamu.core.errors import LambdamuError, counted, listed
from lambdamu.core.files.examples import copy_examples
from lambdamu.core.parallel import MOST_THREADS, cores
from lambdamu.report.frames import as_json

if TYPE_CHECKING:
    from lambdamu.batch.jobs import Batch
    from lambdamu.batch.options import Options
    from lambdamu.batch.outcome import Outcome
    from lambdamu.batch.running import Runner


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
    from lambdamu.batch.summary import Summary, unfinished_files
    from lambdamu.cli import main

    folder = ResultFolder(output)
    with folder.without_last_verdicts(partial(unfinished_files, file)):
        wanted = read_batch(file, options_by_command())
        with folder.held_for(wanted):
            runner = Runner(wanted, folder, main, force)
            outcomes = _run_aloud(runner, wanted, jobs or min(cores(), MOST_THREADS))
            summary = Summary(wanted, outcomes, folder.left_over(wanted))
            folder.publish(outcomes, summary.files())
    if json:
        show(as_json(summary.to_dict()))
    else:
        show_sheets(summary.sheets())
    for job, error in summary.errors():
        say_lines(f"\nError in {job}: {error}")
    say(f"Wrote {output / INDEX}.")
    raise typer.Exit(summary.exit_code)


def _run_aloud(runner: "Runner", wanted: "Batch", at_once: int) -> "list[Outcome]":
    """The outcomes in the order of the jobs, each announced as it comes."""
    ended = {}
    # If a line cannot be printed, the jobs end before the folder is given up.
    with closing(runner.outcomes(at_once)) as outcomes:
        for outcome in outcomes:
            ended[outcome.job] = outcome
            took = "unchanged" if outcome.unchanged else f"{outcome.seconds:.1f} s"
            say(f"[{len(ended)}/{len(wanted.jobs)}] {outcome.job}: {outcome.verdict} ({took})")
    return [ended[job.name] for job in wanted.jobs]


def withdraw_verdicts(words: list[str], refusal: str) -> None:
    """A mistyped option, too, must not leave the last verdicts to pass for tonight's."""
    from argparse import ArgumentParser

    from lambdamu.batch.folder import ResultFolder
    from lambdamu.batch.summary import unfinished_files

    # Knowing no other option, this parser finds the folder whatever else is wrong.
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("-o", "--output", action="append", nargs="?", default=[])
    for output in filter(None, parser.parse_known_args(words)[0].output):
        with suppress(LambdamuError):
            ResultFolder(Path(output)).withdraw_verdicts(unfinished_files(None, refusal))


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
    show(f"Copied {counted(len(copied), 'file')} into {folder}.")
    if kept:
        say(f"Kept {counted(len(kept), 'file')} of yours, unlike the example's: {listed(kept, 6)}.")
    show("Try:\n  " + command_line("batch", [str(folder / "batch.yaml"), "-o", "out"]))
