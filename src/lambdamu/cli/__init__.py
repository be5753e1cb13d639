"""The commands: parse, call, print. Heavy libraries are imported only once a command runs."""

import sys
from typing import Annotated

import typer

from lambdamu.cli import batch, edit, export, hara, harvest, judge, logs, models, plan
from lambdamu.cli.commands import StrictCommand
from lambdamu.cli.running import guarded
from lambdamu.core.examples import USUAL_FOLDER
from lambdamu.core.parallel import tune_own_process
from lambdamu.core.version import VERSION

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    logs.look,
    logs.ingest,
    harvest.harvest,
    judge.judge,
    logs.estimate,
    plan.plan,
    models.solve,
    models.sensitivity,
    models.simulate,
    edit.edit,
    hara.hara,
    export.export,
    batch.batch,
    batch.examples,
):
    needs_examples = f" {USUAL_FOLDER}/" in str(command.__doc__)
    epilog = (
        f"The example's files come from: lambdamu examples {USUAL_FOLDER}"
        if needs_examples
        else None
    )
    app.command(cls=StrictCommand, epilog=epilog)(guarded(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"lambdamu {VERSION}")
        raise typer.Exit


@app.callback()
def lambdamu(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Failure and repair rates from inspection logs, and the safety models they feed.

    \b
    Examples:
      lambdamu examples data
      lambdamu estimate data/lane_rain.csv --by rain
    """


def main() -> None:
    """The entry point of the `lambdamu` command."""
    for stream in (sys.stdout, sys.stderr):
        # A console without λ should still get its numbers.
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    tune_own_process()
    app(prog_name="lambdamu")
