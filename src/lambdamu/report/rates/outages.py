"""The long outages of some logs, longest first: a worklist that leads into the recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lambdamu.core.arrays import group_starts
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.results import free_name, show_label
from lambdamu.core.units import seconds_per, show_time
from lambdamu.estimate.methods.renewal.long_outages import lengths_as_seen_s
from lambdamu.estimate.sequences.timeline import Sequences, Timeline, failing_spans, find_sequences
from lambdamu.ingest.columns.runs import NO_RUNS, values_in_name
from lambdamu.ingest.inspections import Origin
from lambdamu.report.frames import DataFrame
from lambdamu.report.rates.sequence_frame import censoring_columns, condition_columns, place_columns
from lambdamu.report.sheets import Sheet

_MOST_IN_A_REPORT = 10
# Times are rounded to microseconds, which hides the noise of floating point.
_DECIMALS = 6


@dataclass(frozen=True)
class OutageList:
    """The outages of a `timeline`. `settings` are those of its estimate."""

    timeline: Timeline
    origins: Sequence[Origin]
    settings: Mapping[str, Any]

    @property
    def longer_than_s(self) -> float | None:
        """The length above which an outage is listed, or None if all are."""
        lengths = self.settings.get("longer_than")
        return min(lengths) * seconds_per(self.settings["unit"]) if lengths else None

    def sequences(self) -> Sequences:
        """The listed outages, each under the condition in which the function failed.

        The rates of long outages count them under that condition too.
        """
        sequences = find_sequences(self.timeline)
        outages = sequences.take(sequences.state > OPERATIONAL)
        lengths_s = lengths_as_seen_s(outages.duration_s)
        longest_first = np.argsort(-lengths_s, kind="stable")
        if self.longer_than_s is not None:
            longest_first = longest_first[lengths_s[longest_first] > self.longer_than_s]
        outages = outages.take(longest_first)
        return replace(outages, condition=self.timeline.spans.condition[failing_spans(outages)])

    def frame(self) -> DataFrame:
        """A row for each outage. `Rates.outages` describes the columns."""
        import pandas as pd

        outages, spans, states = self.sequences(), self.timeline.spans, self.settings["states"]
        run_start_s = np.zeros(len(self.timeline.runs))
        first_spans = group_starts(spans.run)
        run_start_s[spans.run[first_spans]] = spans.first_s[first_spans]
        place = place_columns(outages, self.origins)
        runs = {"run": np.array(self.timeline.runs, object)[outages.run]}
        times = {
            "start_s": outages.first_s.round(_DECIMALS),
            "into_run_s": (outages.first_s - run_start_s[outages.run]).round(_DECIMALS),
            "duration_s": outages.duration_s.round(_DECIMALS),
        }
        if "start_date" in place:
            times["date"] = place["start_date"]
        if len(states) > 2:
            times["state"] = np.array(states, object)[outages.state]
        where, censoring = (
            {"file": place["file"], "row": place["row"]} | runs,
            censoring_columns(outages),
        )
        taken = [*where, *times, *censoring]
        conditions = condition_columns(outages, self.timeline, self.settings["by"], taken)
        for name, values in self._run_columns().items():
            if name not in (*runs, *conditions):
                where[free_name(name, taken, "run")] = np.array(values, object)[outages.run]
        return pd.DataFrame(where | times | conditions | censoring)

    def _run_columns(self) -> dict[str, Sequence[str]]:
        """Each run's value in each column of --run, unless the runs' names do not tell them."""
        names = [name for name in self.settings.get("run", ()) if name != NO_RUNS]
        values = [values_in_name(run) if len(names) > 1 else [run] for run in self.timeline.runs]
        if any(len(of_run) != len(names) for of_run in values):
            return {}
        return dict(zip(names, zip(*values, strict=True), strict=True))


def longest_outage_sheets(listed: OutageList) -> list[Sheet]:
    """The first ten outages of the list, for a report."""
    every = listed.sequences()
    if not len(every):
        return []
    outages, timeline, by = (
        every.take(np.arange(len(every))[:_MOST_IN_A_REPORT]),
        listed.timeline,
        listed.settings["by"],
    )
    place = place_columns(outages, listed.origins)
    is_cut = [any(cut_by) for cut_by in zip(*censoring_columns(outages).values(), strict=True)]
    columns = {"file": list(place["file"]), "run": [timeline.runs[run] for run in outages.run]}
    if by:
        labels = (timeline.conditions[condition] for condition in outages.condition)
        columns[f"under {', '.join(by)}"] = [", ".join(map(show_label, label)) for label in labels]
    label_columns = len(columns)
    dates = place.get("start_date", [None] * len(outages))
    columns["start"] = [
        date or f"{np.format_float_positional(start_s, _DECIMALS, trim='-')} s"
        for date, start_s in zip(dates, outages.first_s, strict=True)
    ]
    columns["duration"] = [
        ("at least " if cut else "") + show_time(duration_s)
        for cut, duration_s in zip(is_cut, outages.duration_s.tolist(), strict=True)
    ]
    above = "" if listed.longer_than_s is None else f" over {show_time(listed.longer_than_s)}"
    note = f"Of {len(every):,} outages{above}. --outages FILE lists them all."
    body = list(zip(*columns.values(), strict=True))
    return [Sheet("The longest outages", list(columns), body, label_columns, note)]
