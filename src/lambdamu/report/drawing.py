"""What all figures share: their style, logarithmic axes, and the marks for confidence intervals.

matplotlib takes long to import, so it is imported only when a figure is drawn.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from lambdamu.core.errors import printable
from lambdamu.core.results import Row
from lambdamu.core.units import SECONDS_PER

Axes = Any

# Okabe and Ito's palette, whose colours colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9", "#000000")
GREY, INK = "#8a8f98", "#454b55"
PALE_BLUE = "#b7d7ea"
MOST_BARS = 15
# An axis has the first of these units of which it spans at least the given amount.
_LEAST_SPAN = {"d": 5, "h": 5, "min": 10, "s": 0.5, "ms": 0.5}
_STYLE = {
    # A $ in a user's text is a dollar sign, and does not begin a formula.
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "grid.color": "#e4e6ea",
    "legend.frameon": False,
    "legend.fontsize": 8,
    # With a fixed salt, the same figure gives the same SVG file.
    "svg.hashsalt": "lambdamu",
}


class Figure(NamedTuple):
    """A figure's title, and the function that draws the figure on matplotlib axes.

    A figure takes half the width of a page, or all of it if it is `wide`. With `size_in`, a width
    and a height in inches, it keeps that size and is not scaled to the page.
    """

    title: str
    draw: Callable[[Axes], None]
    wide: bool = False
    size_in: tuple[float, float] | None = None


# Figures by name, and a sentence on each figure that is left out.
Drawn = tuple[dict[str, Figure], list[str]]


@contextmanager
def styled() -> Iterator[None]:
    """A context in which matplotlib draws in lambdamu's style."""
    import matplotlib

    with matplotlib.rc_context(_STYLE):
        yield


def short_label(text: object, longest: int = 28) -> str:
    """A user's text in printable characters, shortened to at most `longest` of them."""
    label = printable(str(text))
    return label if len(label) <= longest else label[: longest - 1] + "…"


def legend_label(text: str) -> str:
    """A user's text for a legend. matplotlib would omit it if it began with an underscore."""
    return short_label(" " + text)


def selection_note(shown: int, total: int, which: str) -> str:
    """The end of a title, as in ' (the largest 15 of 40)'. It is empty if all items are shown."""
    return f" (the {which} {shown} of {total:,})" if total > shown else ""


def time_axis_unit(longest_s: float) -> tuple[str, float]:
    """The unit in which times up to `longest_s` read best, and its length in seconds."""
    fitting = (unit for unit, span in _LEAST_SPAN.items() if longest_s >= span * SECONDS_PER[unit])
    unit = next(fitting, "µs")
    return unit, SECONDS_PER[unit]


def log_scale(axes: Axes, which: str) -> None:
    """Make the axes in `which` ("x", "y" or "xy") logarithmic, with labels in plain text.

    An axis that spans a factor of 200 or more has ticks at the powers of ten. A shorter one also
    has them at 2 and 5 times those, and one that spans a factor of 3 or less has linear ticks.
    """
    from matplotlib import ticker

    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        low, high = axis.get_view_interval()
        log_ticks = ticker.LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,), numticks=7)
        axis.set_major_locator(log_ticks if high / low > 3 else ticker.AutoLocator())
        axis.set_major_formatter(lambda x, _: f"{x:.4g}".replace("e-0", "e-").replace("e+0", "e"))
        axis.set_minor_formatter(ticker.NullFormatter())


def legend_above(axes: Axes, columns: int, centre: float = 0.5, **style: Any) -> None:
    """Put the legend above the axes, with its middle at the share `centre` of their width."""
    axes.legend(loc="lower center", bbox_to_anchor=(centre, 0.98), ncols=columns, **style)


def draw_requirement(axes: Axes, requirement: str, limit: float) -> None:
    """Draw the `limit` of a requirement as a dashed horizontal line, which the legend names."""
    label = short_label(f" required: {requirement.strip()}", 48)
    axes.axhline(limit, color=INK, linestyle="--", linewidth=1.2, label=label)


def label_rows(axes: Axes, labels: Sequence[str], **style: Any) -> None:
    """Label the heights 0, 1, 2, … of the vertical axis, with the first at the top."""
    axes.set_yticks(range(len(labels)), labels, **style)
    axes.set_ylim(max(len(labels), 1) - 0.4, -0.6)


def draw_interval(
    axes: Axes, position: float, row: Row, colour: str, vertical: bool = True, **dot_style: Any
) -> None:
    """Draw a row's value as a dot, and its confidence interval as a line.

    The axis is taken to be logarithmic, so a number that is not positive counts as missing. Where
    a confidence limit is missing, the line ends in an arrowhead, a factor of 2 beyond the last
    known number. A bound without a value has no dot.
    """
    numbers = (row.value, row.low, row.high)
    value, low, high = (x if isinstance(x, int | float) and x > 0 else None for x in numbers)

    def plot(values: Sequence[float], **style: Any) -> None:
        positions = [position] * len(values)
        x, y = (positions, values) if vertical else (values, positions)
        axes.plot(x, y, color=colour, **style)

    if low or high:
        known = [x for x in (low, value, high) if x]
        ends = (low or min(known) / 2, high or 2 * max(known))
        plot(ends, linewidth=1.4)
        cap, arrowheads = ("_", "v^") if vertical else ("|", "<>")
        for end, limit, arrowhead in zip(ends, (low, high), arrowheads, strict=True):
            plot([end], marker=cap if limit else arrowhead, markersize=8 if limit else 6)
    # A missing value is plotted as NaN, so that it still has its entry in the legend.
    plot([value or float("nan")], linestyle="", **({"marker": "o", "markersize": 5} | dot_style))


def draw_ranking(names: Sequence[str], rows: Sequence[Row], axis_label: str, axes: Axes) -> None:
    """Draw the largest rows from the top down, on a logarithmic axis.

    A row without a value is ranked by its upper confidence limit.
    """
    sizes = [float(row.value or row.high or 0) for row in rows]
    largest = sorted((i for i, size in enumerate(sizes) if size), key=lambda i: -sizes[i])
    largest = largest[:MOST_BARS]
    for position, i in enumerate(largest):
        draw_interval(axes, position, rows[i], BLUE, vertical=False)
    label_rows(axes, [short_label(names[i]) for i in largest])
    axes.set_xlabel(axis_label)
    axes.grid(True)
    if largest:
        log_scale(axes, "x")
        if rows[0].quantity == "probability" and axes.get_xlim()[1] > 1.5:
            axes.set_xlim(right=1.5)
