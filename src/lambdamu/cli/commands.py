"""The parser: it keeps the words it was given, takes each option once, and reads --settings."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from typer.core import TyperCommand, TyperGroup

from lambdamu.cli.batch import withdraw_verdicts
from lambdamu.cli.printing import say
from lambdamu.cli.running import explaining, typed_words
from lambdamu.core.addresses import text_without_secrets
from lambdamu.core.errors import listed

_TYPED = (str, bool, list, tuple)


class Commands(TyperGroup):
    """All commands. What the parser refuses passes through here, as no command has begun."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["words"] = list(args)
        with _on_refusal(ctx.meta["words"]):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _on_refusal(ctx.meta["words"]):
            return super().invoke(ctx)


@contextmanager
def _on_refusal(words: list[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # The class of the parser's refusals differs with typer's version. They repeat the words.
        if hasattr(error, "format_message"):
            vars(error)["message"] = text_without_secrets(vars(error)["message"])
            if next((word for word in words if not word.startswith("-")), "") == "batch":
                withdraw_verdicts(words, error.format_message())
        raise


class StrictCommand(TyperCommand):
    """Left to itself, the parser would drop all but the last value of an option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        typed_words.set((str(self.name), *args))
        values, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, times in Counter(given).items():
            if times > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                ctx.fail(
                    f"{option.opts[-1]} is given {times} times, and takes one value. Give it once. "
                    'Several columns or tests go into one expression, as in "a == 0 or b == 0".'
                )
        if isinstance(values.get("settings"), str) and "help" not in values:
            with explaining():
                args = [*self._from_settings(ctx, values), *args]
        return super().parse_args(ctx, args)

    def _from_settings(self, ctx: Any, values: dict[str, Any]) -> list[str]:
        from lambdamu.cli.settings import SETTINGS, key_of, options_of, words_in

        peers = [own for own in ctx.parent.command.commands.values() if SETTINGS in options_of(own)]
        # For an argument that was left out, the parser has an entry of some other type.
        typed = (p for p in self.params if isinstance(values.get(str(p.name)), _TYPED))
        keys = [key_of(p) for p in typed if values[str(p.name)] != ()]
        words, passed_over = words_in(values[SETTINGS], self, peers, keys)
        if passed_over:
            say(f"Passed over in {values[SETTINGS]}, as another command's: {listed(passed_over)}.")
        return words
