"""The table and figures of object detections that were matched to their truth."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from lambdamu.core.errors import listed
from lambdamu.core.results import Results, Row
from lambdamu.report import drawing
from lambdamu.report.drawing import COLOURS, Axes, Drawn, Figure
from lambdamu.report.sheets import Sheet, group_by, in_words, joined, show_number

QUANTITIES = (
    *("true_boxes", "missed", "false_detections"),
    *("ignored_boxes", "ignored_detections", "weak_detections"),
)
METHOD = (
    "Object detections against their truth",
    "Detections and true boxes are paired in each frame and class, without regard to tracks: by "
    "the assignment with the largest total overlap, or for nuScenes in the order of the scores. A "
    "true box without a partner is missed, and a detection without one is false, unless the "
    "benchmark's rules ignore it. Weak detections are those below the least score. The figures "
    "come from lambdamu estimate --encounters on the object log, with a run for each object. "
    "Their 95% confidence limits allow for misses that come in a row, and for runs that differ.",
)
# The column that the miss probability is drawn over, its label, and the edges of its ranges.
_DISTANCE = "distance_m", "distance (m)", (10, 20, 30, 40, 50, 60, 80, 100, 150)
_HEIGHT = "height_px", "box height (pixels)", (25, 50, 100, 200, 400)


def matched_sheets(matched: Results) -> list[Sheet]:
    """The counts, with a column for each detector."""
    settings = matched.settings
    threshold = "at an IoU of {iou:g} or more" if "iou" in settings else "within {max_distance:g} m"
    body = [
        [in_words(quantity), *(show_number(row.value) for row in rows)]
        for quantity, rows in group_by(matched.rows, lambda row: row.quantity).items()
        if quantity in QUANTITIES[:3] or any(row.value for row in rows)
    ]
    columns = ["", *(name or "count" for name in settings["detections"])]
    note = f"Format: {settings['format']}. Classes: {listed(settings['classes'])}."
    return [Sheet(f"Boxes, matched {threshold.format(**settings)}", columns, body, note=note)]


def miss_figures(
    detectors: Collection[str],
    has_distances: bool,
    estimate: Callable[[str, Mapping[str, Sequence[float]]], tuple[Sequence[Row], Any]],
) -> Drawn:
    """The figures of misses. `estimate` gives the rows and fits of a detector, in some bins."""
    from lambdamu.report.rates.survival_figures import outage_figures

    column, label, edges = _DISTANCE if has_distances else _HEIGHT
    rows = {name: estimate(name, {column: edges})[0] for name in detectors}
    draw, left_out = partial(_draw_miss_probability, rows, column, label), []
    figures = {"miss_probability": Figure("Miss probability", draw, wide=True)}
    for name in detectors:
        title = joined("How long misses last", name, separator=": ")
        if figure := outage_figures(estimate(name, {})[1])[0].get("outage_tail"):
            figures[joined("miss_durations", name, separator=" ")] = figure._replace(title=title)
        else:
            left_out.append(f"{title}. There are too few misses that end.")
    return figures, left_out


def _draw_miss_probability(
    rows: Mapping[str, Sequence[Row]], column: str, label: str, axes: Axes
) -> None:
    ranges = list(dict.fromkeys(r.condition[column] for own in rows.values() for r in own))
    for i, (name, own) in enumerate(rows.items()):
        legend: dict[str, Any] = {"label": drawing.legend_label(name or "detector")}
        for row in own:
            if row.recommended and row.quantity == "unavailability" and row.time is None:
                position = ranges.index(row.condition[column]) + (i + 0.5) / len(rows) / 2 - 0.25
                drawing.draw_interval(axes, position, row, COLOURS[i % len(COLOURS)], **legend)
                legend = {}
    axes.set_xticks(range(len(ranges)), [str(name or "unknown") for name in ranges])
    axes.set(xlabel=label, ylabel="share of the time missed")
    axes.grid(True, axis="y")
    drawing.log_scale(axes, "y")
    drawing.legend_above(axes, len(rows))
