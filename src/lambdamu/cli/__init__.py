"""The `lambdamu` command: it parses the words, calls a public function, and prints the answer.

Heavy libraries are imported only once a command runs, so that `--help` starts quickly.
"""

import sys
import traceback
from contextlib import suppress
from typing import Annotated

import typer

from lambdamu.api.options import COMMAND_OPTIONS
from lambdamu.cli import commands
from lambdamu.cli.parser import CommandGroup, add_command
from lambdamu.cli.printing import discard_output, prepare_streams, show
from lambdamu.core.errors import ERROR_MARK, REFUSED, explained
from lambdamu.core.files import Unwritable
from lambdamu.core.parallel import tune_this_process
from lambdamu.core.version import VERSION

app = typer.Typer(
    cls=CommandGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
# Each command is the function of its name in `commands`.
for name, options in COMMAND_OPTIONS.items():
    add_command(app, getattr(commands, name), options.values())


def main() -> None:
    """Run the command in `sys.argv`, and exit with its code."""
    prepare_streams()
    tune_this_process()
    try:
        app(prog_name="lambdamu")
    except Exception as error:
        # Left to itself, Python would exit with 1, which here means that a requirement is not met.
        with suppress(OSError):
            if isinstance(error, OSError | Unwritable):
                print(f"{ERROR_MARK}{explained(error)}", file=sys.stderr, flush=True)
            else:
                traceback.print_exc()
        discard_output(sys.stdout)
        discard_output(sys.stderr)
        sys.exit(REFUSED)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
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
