"""The figures of estimated rates."""

from collections.abc import Sequence
from functools import partial
from pathlib import PurePath

import numpy as np

from lambdamu.core.arrays import sums_by
from lambdamu.core.results import Results, Row, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.estimate.sequences.evidence import Evidence, split_by_condition
from lambdamu.estimate.sequences.sequence_table import find_sequences
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.fits.names import CHANGES, REPAIR
from lambdamu.report.drawing import (
    COLOURS,
    GREY,
    MOST_BARS,
    Axes,
    Drawn,
    Figure,
    log_scale,
    mark,
    of_how_many,
    ranked,
    short,
    time_axis_unit,
)
from lambdamu.report.rates.length_figures import MOST_CURVES, sojourn_curves, tail_figures
from lambdamu.report.rates.sheets import label, name_of

MOST_RUNS, MOST_CONDITIONS, _PIXELS = 30, 60, 900


def rates_figures(rates: Results, fits: Sequence[Fit], timeline: Timeline | None) -> Drawn:
    """By name. Those of sequences need the `timeline`, which a rates file does not have."""
    figures = {}
    plain = [row for row in rates.rows if row.time is None and not row.term]
    for quantity in ("unavailability", "failure_rate", "repair_rate"):
        rows = [
            r
            for r in plain
            if r.quantity == quantity and (r.recommended or r.method == "mean_times")
        ]
        # A leaderboard has its rates per distance and per time.
        for number, own_unit in enumerate(dict.fromkeys(row.unit for row in rows)):
            own = [row for row in rows if row.unit == own_unit]
            name = f"{quantity}_per_time" if number else quantity
            if any(row.value or row.low or row.high for row in own):
                title = name.replace("_", " ").capitalize()
                title += of_how_many(MOST_CONDITIONS, len(set(map(label, own))), "first")
                figures[name] = Figure(title, partial(_against_condition, own))
    tails, left_out = tail_figures(fits)
    figures |= tails
    if between := [row for row in plain if row.recommended and row.from_state]:
        names = [
            f"{r.from_state} → {r.to_state}" + f", {label(r)}" * bool(r.condition) for r in between
        ]
        figures["rate"] = Figure(
            f"Rates{of_how_many(MOST_BARS, len(between), 'largest')}",
            lambda axes: ranked(axes, names, between, name_of(between[0])),
        )
    if counts := [row for row in plain if row.method == "counting" and row.value]:
        figures["counting"] = Figure("The counting definitions", partial(_counting, counts))
    if timeline is not None:
        states = rates.settings["states"]
        evidence = (
            split_by_condition(timeline, rates.settings["by"], "new_at_start" in rates.settings)
            if len(states) == 2 and any(row.quantity == REPAIR.rate for row in plain)
            else []
        )
        shown, which = evidence[:MOST_CURVES], of_how_many(MOST_CURVES, len(evidence), "first")
        left_out += _without_limits(evidence, fits)
        for change in CHANGES:
            if any((own.sojourns.state == change.origin).any() for own in shown):
                figures[f"time_to_{change.name}"] = Figure(
                    f"Time to {change.name}{which}", partial(sojourn_curves, shown, fits, change)
                )
        figures["timeline"] = Figure(
            "The runs", partial(_timeline, timeline, rates.settings["by"], states), wide=True
        )
    return figures, left_out


def _without_limits(evidence: Sequence[Evidence], fits: Sequence[Fit]) -> list[str]:
    have_them = {show_condition(fit.condition) for fit in fits if fit.survival}
    with_outages = (show_condition(own.condition) for own in evidence if len(own.outages))
    if lacking := [name or "this log" for name in with_outages if name not in have_them]:
        reason = "They rest on limits of λ, which these inspections do not give."
        return [f"The limits of how long outages last, for {'; '.join(lacking)}. {reason}"]
    return []


def _condition_axis(axes: Axes, rows: Sequence[Row]) -> dict[str, float]:
    """Where each condition goes: at its value if it is a number, and else side by side."""
    first = dict(
        list({label(row): list(row.condition.values()) for row in rows}.items())[:MOST_CONDITIONS]
    )
    numeric = len(first) > 1 and all(
        len(v) == 1 and type(v[0]) in (int, float) for v in first.values()
    )
    places = {name: float(v[0] or 0) if numeric else i for i, (name, v) in enumerate(first.items())}
    if not numeric or len(places) <= 8:
        slanted = {"rotation": 40, "ha": "right"} if sum(map(len, places)) > 40 else {}
        axes.set_xticks(list(places.values()), [short(name, 18) for name in places], **slanted)
    margin = 0.08 * float(np.ptp(list(places.values()))) if numeric else 0.5
    axes.set(
        xlim=(min(places.values()) - margin, max(places.values()) + margin),
        xlabel=short(", ".join(rows[0].condition) or "condition", 60),
    )
    axes.grid(True, axis="y")
    return places


def _against_condition(rows: Sequence[Row], axes: Axes) -> None:
    places, named = _condition_axis(axes, rows), set[str | None]()
    recommended = list(dict.fromkeys(row.method for row in rows if row.recommended))
    apart = 0.012 * float(np.ptp(axes.get_xlim()))
    for row in (row for row in rows if label(row) in places):
        name = f"{row.method} (recommended)" if row.recommended else row.method
        number = recommended.index(row.method) if row.recommended else None
        colour, marker = (GREY, "s") if number is None else (COLOURS[number], "oDPX*hp"[number])
        place = places[label(row)] + (-apart if row.recommended else apart)
        mark(axes, place, row, colour, label=None if name in named else name, marker=marker)
        named.add(name)
    log_scale(axes, "y")
    axes.set_ylabel(name_of(rows[0]) if rows[0].unit else "unavailability (share of time)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2)


def _counting(rows: Sequence[Row], axes: Axes) -> None:
    places, quantities = (
        _condition_axis(axes, rows),
        list(dict.fromkeys(row.quantity for row in rows)),
    )
    for i, quantity in enumerate(quantities[: len(COLOURS)]):
        own = [row for row in rows if row.quantity == quantity and label(row) in places]
        shift = 0.014 * float(np.ptp(axes.get_xlim())) * (i - len(quantities) / 2 + 0.5)
        axes.plot(
            [places[label(r)] + shift for r in own],
            [r.value for r in own],
            "os^vDPX"[i],
            color=COLOURS[i],
            markersize=5,
            label=quantity.replace("_", " "),
        )
    log_scale(axes, "y")
    axes.set_ylabel(f"failures counted ({rows[0].unit})")
    axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 0.98),
        ncols=3,
        columnspacing=0.8,
        handletextpad=0.1,
    )


def _timeline(timeline: Timeline, by: Sequence[str], states: Sequence[str], axes: Axes) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    found = find_sequences(timeline)
    runs = np.unique(found.run)
    shown = runs[np.unique(np.linspace(0, len(runs) - 1, MOST_RUNS).astype(int))]
    parts = [found.take(found.run == run) for run in shown]
    length_s = max(float((p.first_s + p.duration_s).max() - p.first_s[0]) for p in parts) or 1
    unit, unit_s = time_axis_unit(length_s)
    palette = np.array(
        [to_rgb(c) for c in ("#b7d7ea", *(COLOURS[3:1:-1] + COLOURS[1:2] + COLOURS[4:]) * 5)]
    )
    edges_s, names = np.linspace(0, length_s, _PIXELS + 1), []
    for place, part in enumerate(parts):
        # Each pixel mixes the states by their share of its time, so a long log thins out fairly.
        corners_s = (
            np.column_stack([part.first_s, part.first_s + part.duration_s]).ravel()
            - part.first_s[0]
        )
        shares = np.zeros((_PIXELS, len(states)))
        for state in range(len(states)):
            held_s = np.cumsum(
                sums_by(
                    2 * np.arange(len(part)) + 1,
                    part.duration_s * (part.state == state),
                    len(corners_s),
                )
            )
            shares[:, state] = np.diff(np.interp(edges_s, corners_s, held_s)) / edges_s[1]
        image = np.clip(1 - shares @ (1 - palette[: len(states)]), 0, 1)
        axes.imshow(
            image[None],
            aspect="auto",
            interpolation="nearest",
            extent=(0, length_s / unit_s, place + 0.38, place - 0.38),
        )
        condition = show_condition(
            dict(zip(by, timeline.conditions[part.condition[0]], strict=True))
        )
        names.append(
            short(f"{PurePath(timeline.runs[part.run[0]]).name[-20:]}  {condition}".strip(), 36)
        )
    axes.set_yticks(range(len(names)), names, fontsize=7 if len(names) > 15 else 9)
    thinned = f"; {len(shown)} of {len(runs):,} runs" * (len(shown) < len(runs))
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=f"time since the run began ({unit}){thinned}")
    keys = [
        Patch(facecolor=colour, label=short(" " + name))
        for colour, name in zip(palette, states, strict=False)
    ]
    keys.append(Patch(facecolor="white", edgecolor=GREY, label="unobserved"))
    axes.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=6)
