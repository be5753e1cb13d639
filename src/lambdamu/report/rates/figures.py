"""The figures of estimated rates."""

from collections.abc import Sequence
from functools import partial
from pathlib import PurePath

import numpy as np

from lambdamu.core.arrays import sums_by
from lambdamu.core.results import Results, Row, show_condition
from lambdamu.core.uncertainty import Fit
from lambdamu.core.units import seconds_per
from lambdamu.estimate.fitting.families import FAMILIES, distribution_of
from lambdamu.estimate.fitting.kaplan_meier import kaplan_meier
from lambdamu.estimate.methods.renewal.own_distribution import CURVES
from lambdamu.estimate.methods.result import CHANGES, REPAIR
from lambdamu.estimate.sequences.evidence import Evidence, split_by_condition
from lambdamu.estimate.sequences.sequence_table import find_sequences
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.report.drawing import (
    BLUE,
    COLOURS,
    GREY,
    Axes,
    Figure,
    log_scale,
    mark,
    ranked,
    short,
)
from lambdamu.report.rates.sheets import label, name_of

MOST_RUNS, MOST_CURVES, MOST_CONDITIONS, _PIXELS = 30, 4, 60, 900
_PAST_THE_LONGEST, _BELOW_THE_BOUND = 3, 20


def rates_figures(
    rates: Results, fits: Sequence[Fit], timeline: Timeline | None
) -> dict[str, Figure]:
    """By name. Those of sequences need the `timeline`, which a rates file does not have."""
    unit, figures = rates.settings.get("unit", "s"), {}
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
                figures[name] = Figure(title, partial(_against_condition, own))
    curves = [fit for fit in fits if fit.survival and REPAIR.rate in fit.centre][:MOST_CURVES]
    if curves:
        figures["outage_tail"] = Figure(
            "How long outages last", partial(_outage_tail, curves, unit)
        )
    if between := [row for row in plain if row.recommended and row.from_state]:
        names = [
            f"{r.from_state} → {r.to_state}" + f", {label(r)}" * bool(r.condition) for r in between
        ]
        figures["rate"] = Figure(
            "Rates", lambda axes: ranked(axes, names, between, name_of(between[0]))
        )
    if counts := [row for row in plain if row.method == "counting" and row.value]:
        figures["counting"] = Figure("The counting definitions", partial(_counting, counts))
    if timeline is not None:
        states = rates.settings["states"]
        evidence = (
            split_by_condition(timeline, rates.settings["by"], "new_at_start" in rates.settings)[
                :MOST_CURVES
            ]
            if len(states) == 2 and any(row.quantity == REPAIR.rate for row in plain)
            else []
        )
        for state, event in ((change.origin, change.name) for change in CHANGES):
            if any((e.sojourns.state == state).any() for e in evidence):
                figures[f"time_to_{event}"] = Figure(
                    f"Time to {event}", partial(_survival, evidence, fits, state, unit)
                )
        figures["timeline"] = Figure(
            "The runs", partial(_timeline, timeline, rates.settings["by"], states, unit), wide=True
        )
    return figures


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
    apart = 0.012 * float(np.ptp(axes.get_xlim()))
    for row in (row for row in rows if label(row) in places):
        name = f"{row.method} (recommended)" if row.recommended else row.method
        style = {
            "label": None if name in named else name,
            "marker": "o" if row.recommended else "s",
        }
        mark(
            axes,
            places[label(row)] + (-apart if row.recommended else apart),
            row,
            BLUE if row.recommended else GREY,
            True,
            **style,
        )
        named.add(name)
    log_scale(axes, "y")
    axes.set_ylabel(name_of(rows[0]) if rows[0].unit else "unavailability (share of time)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 1.1), ncols=2)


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


def _survival(
    evidence: Sequence[Evidence], fits: Sequence[Fit], state: int, unit: str, axes: Axes
) -> None:
    for colour, own in zip(COLOURS, evidence, strict=False):
        stays = own.sojourns.in_state(state)
        times_s, lasting = kaplan_meier(stays)
        kept = np.unique(np.linspace(0, len(times_s) - 1, 400).astype(int))
        axes.step(
            times_s[kept] / seconds_per(unit),
            lasting[kept],
            where="post",
            color=colour,
            linewidth=1,
            label=short(" " + (show_condition(own.condition) or "all")),
        )
        # Only stays that lasted until an inspection are seen, so the curves are given that.
        seen_s = stays.lead_s.mean() / 2 if len(stays) else 0.0
        grid_s = np.linspace(seen_s, max(times_s[-1], seen_s), 100)
        for fit in (
            f
            for f in fits
            if f.condition == own.condition and f.method in ("exponential", "weibull")
        ):
            keys = [f"{CHANGES[state].name}_{name}" for name in FAMILIES[fit.method].powers]
            if set(keys) <= set(fit.centre) and not fit.only_bounds(keys[0]):
                time = distribution_of(fit.method)(*(fit.centre[key] for key in keys))
                logs = time.log_survival(grid_s)
                axes.plot(
                    grid_s / seconds_per(unit),
                    np.exp(logs - logs[0]),
                    "--" if fit.method == "weibull" else ":",
                    color=colour,
                )
    for style, name in (("-", "Kaplan-Meier"), ("--", "Weibull"), (":", "exponential")):
        axes.plot([], [], style, color=GREY, label=name)
    axes.set(
        xlabel=f"time in the state ({unit})", ylabel="chance of lasting longer", ylim=(0, 1.03)
    )
    axes.legend()


def _outage_tail(fits: Sequence[Fit], unit: str, axes: Axes) -> None:
    """On log scales, with the limits, and with the bound past the longest outage."""
    tables = [{name: np.array(own[1:]) for name, own in (f.survival or {}).items()} for f in fits]
    last_s = _PAST_THE_LONGEST * max(table["time_s"][-1] for table in tables)
    least = min(table["high"][-1] for table in tables) / _BELOW_THE_BOUND
    for colour, fit, table in zip(COLOURS, fits, tables, strict=False):
        times_s = np.geomspace(table["time_s"][0], last_s, _PIXELS)
        low, value, high = (np.interp(times_s, table["time_s"], table[name]) for name in CURVES)
        times, name = times_s / seconds_per(unit), show_condition(fit.condition) or "all"
        axes.fill_between(
            times, np.maximum(low, least), high, color=colour, alpha=0.18, linewidth=0
        )
        axes.plot(times, np.where(value > 0, value, np.nan), color=colour, label=short(" " + name))
    log_scale(axes, "x")
    log_scale(axes, "y")
    axes.set(
        xlabel=f"length ({unit})", ylabel="share of outages that last longer", ylim=(least, 1.3)
    )
    axes.legend(loc="lower left")


def _timeline(
    timeline: Timeline, by: Sequence[str], states: Sequence[str], unit: str, axes: Axes
) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    found = find_sequences(timeline)
    runs = np.unique(found.run)
    shown = runs[np.unique(np.linspace(0, len(runs) - 1, MOST_RUNS).astype(int))]
    parts = [found.take(found.run == run) for run in shown]
    length_s = max(float((p.first_s + p.duration_s).max() - p.first_s[0]) for p in parts) or 1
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
            extent=(0, length_s / seconds_per(unit), place + 0.38, place - 0.38),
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
