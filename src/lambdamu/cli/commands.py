"""A command that keeps the words it was given, and takes each option once."""

from collections import Counter
from contextvars import ContextVar
from typing import Any

from typer.core import TyperCommand

# The running command as it was typed, from its name on.
typed_words: ContextVar[tuple[str, ...]] = ContextVar("typed_words", default=())


class StrictCommand(TyperCommand):
    """Left to itself, the parser would drop all but the last value of an option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        typed_words.set((str(self.name), *args))
        _, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, times in Counter(given).items():
            if times > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                ctx.fail(
                    f"{option.opts[-1]} is given {times} times, and takes one value. Give it once. "
                    'Several columns or tests go into one expression, as in "a == 0 or b == 0".'
                )
        return super().parse_args(ctx, args)
