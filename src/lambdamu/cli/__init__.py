"""The `lambdamu` command, which turns its words into a call of a function in `commands.py`.

typer does the parsing, from the definitions in `api/options.py`. This module adds what typer lacks:
it refuses an option that is given twice, reads `--settings`, and keeps secrets out of refusals.

Heavy libraries are imported only once a command runs, so that `--help` starts quickly.
"""

import copy
import functools
import inspect
import sys
import traceback
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from lambdamu.api.options import COMMAND_GROUPS, COMMAND_OPTIONS, REQUIRED, Argument, Option
from lambdamu.cli import commands
from lambdamu.cli.printing import discard_output, prepare_streams, say, show
from lambdamu.cli.running import (
    Command,
    Outputs,
    explaining_errors,
    interrupt_on_stop_signals,
    typed_words,
)
from lambdamu.core.addresses import text_without_secrets
from lambdamu.core.errors import (
    ERROR_MARK,
    REFUSED,
    InputError,
    choose_from,
    explained,
    listed,
    quoted,
)
from lambdamu.core.examples import USUAL_FOLDER
from lambdamu.core.files import Unwritable
from lambdamu.core.parallel import defer_numpy_tools, tune_this_process
from lambdamu.core.results import GATES
from lambdamu.core.version import VERSION


def main() -> None:
    """Run the command in `sys.argv`, and exit with its code."""
    prepare_streams()
    tune_this_process()
    try:
        _app_for(sys.argv[1:])(prog_name="lambdamu")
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


def _app_for(words: list[str]) -> typer.Typer:
    """`app`, with only the command that `words` begin with, as typer is slow to build them all."""
    typed = [c for c in app.registered_commands if [c.name] == words[:1]]
    narrowed = copy.copy(app)
    narrowed.registered_commands = typed or app.registered_commands
    return narrowed


def _add_command(app: typer.Typer, command: Command, options: Collection[Option]) -> None:
    """Add `command` to `app`, with these `options`. The command's docstring is its help.

    The command is called with its `Outputs`, and with the other options as keywords. An option
    that has no value is not passed, so the default of the Python function applies.
    """

    # The annotations are not copied, as typer would prefer them to the signature below.
    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def run(**values: Any) -> None:
        interrupt_on_stop_signals()
        defer_numpy_tools()
        with explaining_errors():
            keywords = {
                option.parameter: _python_value(option, values[option.key])
                for option in options
                if values[option.key] is not None
            }
            outputs = Outputs(*(keywords.pop(name, None) for name in Outputs._fields))
            command(outputs, **keywords)

    # typer finds a command's options in the signature of its function.
    parameters = [_typer_parameter(option) for option in options]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    epilog = None
    if f" {USUAL_FOLDER}/" in str(command.__doc__):
        epilog = f"The example's files come from: lambdamu examples {USUAL_FOLDER}"
    app.command(command.__name__, cls=_StrictCommand, epilog=epilog)(run)


class _CommandGroup(TyperGroup):
    """The group of all commands. It sees the parser's refusals, which precede any command."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["words"] = list(args)
        with _handling_refusals(ctx.meta["words"]):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _handling_refusals(ctx.meta["words"]):
            return super().invoke(ctx)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, names in COMMAND_GROUPS.items():
            # Names of one width keep the descriptions of all groups in line.
            lines = [(f"{name:11}", self.commands[name].get_short_help_str(80)) for name in names]
            with formatter.section(title):
                formatter.write_dl(lines)


class _StrictCommand(TyperCommand):
    """A command that records its words, refuses a repeated option, and reads `--settings`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        typed_words.set((str(self.name), *args))
        values, _, typed_options = self.make_parser(ctx).parse_args(args=list(args))
        # Left to itself, the parser would silently keep only the last value of an option.
        for option, times in Counter(typed_options).items():
            if times > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                ctx.fail(
                    f"{option.opts[-1]} is given {times} times, and takes one value. Give it once. "
                    'Several columns or tests go into one expression, as in "a == 0 or b == 0".'
                )
        if isinstance(values.get("settings"), str) and "help" not in values:
            with explaining_errors():
                args = [*_words_from_settings(str(self.name), values), *args]
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        options = COMMAND_OPTIONS[str(self.name)].values()
        return [
            *(option.metavar for option in options if isinstance(option, Argument)),
            "[OPTIONS]",
        ]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = COMMAND_OPTIONS[str(self.name)]
        groups: dict[str, list[Any]] = {}
        for parameter in self.get_params(ctx):
            # --help is the only parameter that is not among the options.
            option = options.get(str(parameter.name))
            record = parameter.get_help_record(ctx)
            if isinstance(option, Argument):
                # typer would add the Python type.
                record = (option.metavar, option.help)
            groups.setdefault(option.group if option else Option.group, []).append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _typer_parameter(option: Option) -> inspect.Parameter:
    """Return the parameter of a function that declares `option` to typer."""
    declaration: dict[str, Any] = {
        "help": option.help,
        "metavar": option.metavar or None,
        "min": option.minimum,
        "callback": _checked_gate if option.key == "fail_on" else None,
        "show_default": option.default not in (None, REQUIRED),
    }
    if isinstance(option, Argument):
        declared = typer.Argument(**declaration)
    elif option.key == "output":
        declared = typer.Option("-o", "--output", **declaration)
    else:
        declared = typer.Option(option.flag, **declaration)
    return inspect.Parameter(
        option.key,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if option.default is REQUIRED else option.default,
        annotation=Annotated[option.annotation, declared],
    )


def _checked_gate(gate: str | None) -> str | None:
    """Refuse an unknown gate while parsing, which also withdraws a batch's last verdicts."""
    if gate is not None and gate not in GATES:
        raise typer.BadParameter(f"It is {quoted(gate)}. {choose_from(gate, GATES, 'choices')}")
    return gate


def _python_value(option: Option, value: Any) -> Any:
    """Return the value of `option` as the Python function takes it: pairs become a dictionary."""
    if option.key in ("set", "given"):
        return _values_by_name(value, f"--{option.key}")
    if option.key == "mix":
        return _shares_by_condition(value)
    return value


def _values_by_name(entries: list[str], flag: str) -> dict[str, str]:
    pairs = [entry.rpartition("=") for entry in entries]
    values = {name.strip(): value for name, _, value in pairs}
    if "" in values or len(values) < len(entries):
        cause = f"needs NAME=VALUE, once for each name, and has {listed(entries)}."
        raise InputError(cause, "Write takeover=30/h, say.", flag)
    return values


def _shares_by_condition(entries: list[str]) -> dict[str, float]:
    pairs = [entry.rpartition(":") for entry in entries]
    try:
        shares = {condition: float(share) for condition, _, share in pairs}
    except ValueError:
        shares = {}
    if len(shares) < len(entries):
        cause = f"needs CONDITION:SHARE, once for each condition, and has {listed(entries)}."
        raise InputError(cause, "Write --mix rain=0:0.9 --mix rain=75:0.1, say.", "--mix")
    return shares


def _words_from_settings(command: str, typed_values: Mapping[str, Any]) -> list[str]:
    """Return the words that the settings file adds to those that were typed."""
    from lambdamu.api.settings import command_words, read_settings

    # For an argument that was left out, the parser has an empty tuple or a marker of another type.
    typed_keys = [
        key
        for key, value in typed_values.items()
        if isinstance(value, str | bool | list | tuple) and value != ()
    ]
    path = typed_values["settings"]
    added, passed_over = read_settings(path, COMMAND_OPTIONS[command], typed_keys)
    if passed_over:
        say(f"Passed over in {path}, as they belong to another command: {listed(passed_over)}.")
    return command_words(command, added)


@contextmanager
def _handling_refusals(words: list[str]) -> Iterator[None]:
    """If the parser refuses `words`, hide their secrets, and withdraw a batch's last verdicts."""
    try:
        yield
    except Exception as error:
        # The class of the parser's refusals differs with typer's version, but this method does not.
        if hasattr(error, "format_message"):
            # A refusal repeats the words, which may include an address with a password.
            vars(error)["message"] = text_without_secrets(vars(error)["message"])
            command = next((word for word in words if not word.startswith("-")), None)
            if command == "batch":
                _withdraw_batch_verdicts(words, error.format_message())
        raise


def _withdraw_batch_verdicts(words: list[str], refusal: str) -> None:
    """Keep a mistyped option from leaving the last batch's verdicts to pass for tonight's."""
    from argparse import ArgumentParser

    from lambdamu.batch.running import record_refusal

    # This parser knows no other option, so it finds the folder whatever else is wrong.
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("-o", "--output", action="append", nargs="?", default=[])
    for folder in filter(None, parser.parse_known_args(words)[0].output):
        record_refusal(Path(folder), refusal)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        show(f"lambdamu {VERSION}")
        raise typer.Exit


app = typer.Typer(
    cls=_CommandGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
# Each command is the function of its name in `commands`.
for name, options in COMMAND_OPTIONS.items():
    _add_command(app, getattr(commands, name), options.values())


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
