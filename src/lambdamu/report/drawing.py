"""What all figures share: colours, intervals, and bounds drawn as bounds."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from lambdamu.core.errors import printable
from lambdamu.core.results import Row
from lambdamu.core.units import SECONDS_PER

Axes = Any
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#8a8f98"
COLOURS = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9", "#000000")
MOST_BARS = 15
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "grid.color": "#e4e6ea",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.hashsalt": "lambdamu",
}


class Figure(NamedTuple):
    """A title, and how to draw it on some axes."""

    title: str
    draw: Callable[[Axes], None]
    wide: bool = False
    # For one that keeps its own scale, and is not stretched to the page.
    size_in: tuple[float, float] | None = None


# Figures by name, and a sentence on each that is left out.
Drawn = tuple[dict[str, Figure], list[str]]


@contextmanager
def styled() -> Iterator[None]:
    """Our look, in which a user's $ stays a dollar sign."""
    import matplotlib

    with matplotlib.rc_context(_STYLE):
        yield


def short(text: object, most: int = 28) -> str:
    """A user's text as a label."""
    shown = printable(str(text))
    return shown if len(shown) <= most else shown[: most - 1] + "…"


def time_axis_unit(longest_s: float) -> tuple[str, float]:
    """The unit in which times up to `longest_s` read best, and its seconds."""
    units = (("d", 5), ("h", 5), ("min", 10), ("s", 0.5), ("ms", 0.5))
    unit = next((own for own, least in units if longest_s >= least * SECONDS_PER[own]), "µs")
    return unit, SECONDS_PER[unit]


def of_how_many(shown: int, every: int, which: str) -> str:
    """' (the largest 15 of 40)' for a title; nothing if all are shown."""
    return f" (the {which} {shown} of {every:,})" if every > shown else ""


def log_scale(axes: Axes, which: str) -> None:
    """A logarithmic axis whose labels need no mathematics."""
    from matplotlib import ticker

    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(
        ticker.LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,), numticks=7)
        if high / low > 3
        else ticker.AutoLocator()
    )
    axis.set_major_formatter(
        ticker.FuncFormatter(lambda x, _: f"{x:.4g}".replace("e-0", "e-").replace("e+0", "e"))
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def mark(
    axes: Axes, place: float, row: Row, colour: str, upright: bool = True, **more: Any
) -> None:
    """A value with its interval; an open end is an arrowhead, and a mere bound has no dot."""
    value, low, high = (
        x if isinstance(x, int | float) and x > 0 else None for x in (row.value, row.low, row.high)
    )

    def draw(along: Sequence[float], **style: Any) -> None:
        across = [place] * len(along)
        axes.plot(*((across, along) if upright else (along, across)), color=colour, **style)

    known = [x for x in (low, value, high) if x]
    if known and (low or high):
        ends = (low or min(known) / 2, high or 2 * max(known))
        draw(ends, linewidth=1.4)
        for end, limit, arrow in zip(ends, (low, high), "v^" if upright else "<>", strict=True):
            draw(
                [end],
                marker=("_" if upright else "|") if limit else arrow,
                markersize=8 if limit else 6,
            )
    draw(
        [value or float("nan")], marker=more.pop("marker", "o"), markersize=5, linestyle="", **more
    )


def ranked(axes: Axes, names: Sequence[object], rows: Sequence[Row], label: str) -> None:
    """The largest of `rows`, from the top down, on a logarithmic axis."""
    pairs = [(name, row) for name, row in zip(names, rows, strict=True) if row.value or row.high]
    pairs = sorted(pairs, key=lambda pair: -float(pair[1].value or pair[1].high or 0))[:MOST_BARS]
    for place, (_, row) in enumerate(pairs):
        mark(axes, place, row, BLUE, upright=False)
    axes.set_yticks(range(len(pairs)), [short(name) for name, _ in pairs])
    axes.set(ylim=(max(len(pairs), 1) - 0.4, -0.6), xlabel=label)
    axes.grid(True)
    if pairs:
        log_scale(axes, "x")
        if rows[0].quantity == "probability" and axes.get_xlim()[1] > 1.5:
            axes.set_xlim(right=1.5)
