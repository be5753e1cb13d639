"""The figures of a hazard analysis."""

import itertools
from collections import Counter
from collections.abc import Sequence
from functools import partial

from lambdamu.core.asil import ASILS, HazardousEvent, asil_of
from lambdamu.core.results import Results
from lambdamu.report.drawing import RED, Axes, Figure, log_scale, ranked

_SHADES = ("#f1f3f5", "#d5e7f3", "#9cc7e4", "#3f90c4", "#0b4f7c")


def hara_figures(results: Results, events: Sequence[HazardousEvent]) -> dict[str, Figure]:
    """The largest contributions; and for a table, its events in the ASIL matrix."""
    rows = [
        row
        for row in results.rows
        if row.quantity == "expected_loss" and (row.situation or row.state)
    ]

    def contributions(axes: Axes) -> None:
        names = [row.state or f"{row.hazard} in {row.situation}" for row in rows]
        axes.axvline(
            results.rows[1].value, color=RED, linestyle="--", label="target for the sum of all"
        )
        ranked(axes, names, rows, f"expected loss ({results.rows[0].unit})")
        log_scale(axes, "x")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98))

    figures = (
        {"contributions": Figure("Largest contributions", contributions, wide=True)} if rows else {}
    )
    if events:
        figures["asil"] = Figure(
            "ASIL matrix, with the number of hazardous events", partial(_matrix, events), wide=True
        )
    return figures


def _matrix(events: Sequence[HazardousEvent], axes: Axes) -> None:
    from matplotlib.patches import Rectangle

    counts = Counter((e.severity, e.exposure, e.controllability) for e in events)
    columns = list(itertools.product((1, 2, 3), (1, 2, 3, 4)))
    for (x, (s, e)), c in itertools.product(enumerate(columns), (1, 2, 3)):
        level, count = ASILS.index(asil_of(s, e, c)), counts.pop((s, e, c), 0)
        axes.add_patch(Rectangle((x - 0.48, c - 0.48), 0.96, 0.96, facecolor=_SHADES[level]))
        text = ASILS[level] + f"\n{count}" * bool(count)
        axes.text(
            x,
            c,
            text,
            ha="center",
            va="center",
            color="white" if level > 2 else "black",
            weight="bold" if count else "normal",
        )
    axes.set_xticks(range(len(columns)), [f"S{s} E{e}" for s, e in columns])
    axes.set_yticks((1, 2, 3), ("C1", "C2", "C3"))
    rest = f"; {counts.total()} more events have a class 0 and are QM" * bool(counts)
    axes.set(
        xlim=(-0.5, 11.5),
        ylim=(0.5, 3.5),
        xlabel=f"severity and exposure class{rest}",
        ylabel="controllability class",
    )
