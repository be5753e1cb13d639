"""The commands: parse, call, print. Heavy libraries are imported only once a command runs."""

import sys
import traceback
from contextlib import suppress
from typing import Annotated

import typer

from lambdamu.cli import batch, edit, export, hara, harvest, judge, logs, models, plan
from lambdamu.cli.commands import Commands, StrictCommand
from lambdamu.cli.printing import give_up, prepare_streams, show
from lambdamu.cli.running import all_or_nothing, guarded
from lambdamu.core.errors import ERROR_MARK, REFUSED, explained
from lambdamu.core.files.examples import USUAL_FOLDER
from lambdamu.core.files.outputs import Unwritable
from lambdamu.core.parallel import tune_own_process
from lambdamu.core.version import VERSION

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
# A store, a batch and the editor have their own ways to be whole.
for command in (
    all_or_nothing(logs.look),
    logs.ingest,
    harvest.harvest,
    judge.judge,
    all_or_nothing(logs.estimate),
    all_or_nothing(plan.plan),
    all_or_nothing(models.solve),
    all_or_nothing(models.sensitivity),
    all_or_nothing(models.simulate),
    edit.edit,
    all_or_nothing(hara.hara),
    all_or_nothing(export.export),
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
        show(f"lambdamu {VERSION}")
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
    prepare_streams()
    tune_own_process()
    try:
        app(prog_name="lambdamu")
    except Exception as error:
        # Python would exit with 1, which says that a requirement is not met.
        with suppress(OSError):
            if isinstance(error, OSError | Unwritable):
                print(f"{ERROR_MARK}{explained(error)}", file=sys.stderr, flush=True)
            else:
                traceback.print_exc()
        give_up(sys.stdout)
        give_up(sys.stderr)
        sys.exit(REFUSED)
