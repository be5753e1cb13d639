"""The account of a log's rows: each is used, or reported under a reason."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from lambdamu.core.errors import counted, quoted
from lambdamu.core.results import Caveat

# Reasons for not using a row: how to name them, and what to add where they need a caveat.
UNUSED = {
    "blank_rows": ("blank", None),
    "title_rows": ("titles, comments or totals", None),
    "excluded_rows": ("left out by --where", None),
    "outside_window": ("outside --window", None),
    "empty_states": (
        "without a state",
        'They may be failures. If they are, say so with --failed-when "empty(COLUMN) or ..."; if '
        'not, with --where "not empty(COLUMN)".',
    ),
    "unjudged_rows": (
        "that could not be judged",
        "That time counts as unobserved; the column unobserved says why.",
    ),
    "empty_times": ("without a time", "They are not used. Fill in the times to use them."),
    "before_clock": ("before the first /clock", "They have no time, and are not used."),
    "cut_off_rows": ("cut off at the end of the file", "It is not used."),
    "bad_rows": (
        "damaged",
        "From the row before such a line to the row after it, time counts as unobserved.",
    ),
    "repeated_rows": ("that another file has too", None),
    "undriven_rows": ("of routes that never began", None),
    "repeated_routes": ("of routes that an earlier file has too", "Such a route counts once."),
    "other_lines": ("without a key and a value", "They are not used."),
    "unmatched_events": (
        "ending an outage that had not begun",
        "They change nothing. Check the log for missing start events.",
    ),
}
# Rows that are used, and deserve a word all the same.
REMARKED = {
    "short_rows": ("with fewer cells than the header", "The missing cells count as empty."),
    "merged_outages": (
        "with an outage that begins within another of its unit",
        "Such outages count as one. If they are of different units, name these with --run.",
    ),
    "repeated_times": (
        "with the time of the row before",
        "All are kept. If the clock is too coarse, give the true spacing with --interval.",
    ),
}


# A filter is tripped by failures if so many of them, and this share of its trips, coincide.
_FEWEST_FILTERED_FAILURES, _MOST_FILTERED_FAILURES = 3, 0.4


@dataclass
class Ledger:
    """How many rows were read, what became of them, and what else the reader should know."""

    rows_read: int = 0
    rows: Counter[str] = field(default_factory=Counter)
    first_place: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    words_seen: dict[str, bool] = field(default_factory=dict)
    # How each number in a column of conditions was written.
    spellings: defaultdict[tuple[str, float], set[str]] = field(
        default_factory=lambda: defaultdict(set)
    )
    # How often --where began to leave out rows, by whether the first of them is failed.
    filter_trips: Counter[bool] = field(default_factory=Counter)
    # Lines that --skip-bad-rows passed over, in which rows may have been lost.
    damaged_lines: list[int] = field(default_factory=list)

    def count(self, reason: str, rows: int, place: str) -> None:
        """Enter `rows` under a reason of `UNUSED` or `REMARKED`."""
        # Under any other reason, the rows would pass for used.
        assert reason in UNUSED or reason in REMARKED, f"{reason} is no reason in the ledger"
        if rows:
            self.rows[reason] += rows
            self.first_place.setdefault(reason, place)

    def skip(self, reason: str, place: str) -> None:
        """Enter one row that goes no further than the file's reader."""
        self.rows_read += 1
        self.count(reason, 1, place)

    def note(self, code: str, message: str) -> None:
        """Keep the first message of each kind."""
        self.notes.setdefault(code, message)

    def saw_word(self, comparison: str, seen: bool) -> None:
        """Track whether a word in an expression ever occurs, as a misspelt one never does."""
        self.words_seen[comparison] = seen or self.words_seen.get(comparison, False)

    def add(self, other: "Ledger") -> None:
        """Take over the entries of `other`."""
        self.rows_read += other.rows_read
        for reason, rows in other.rows.items():
            self.count(reason, rows, other.first_place[reason])
        self.notes = other.notes | self.notes
        self.filter_trips += other.filter_trips
        self.damaged_lines += other.damaged_lines
        for number, spellings in other.spellings.items():
            self.spellings[number] |= spellings
        for comparison, seen in other.words_seen.items():
            self.saw_word(comparison, seen)

    @property
    def unused(self) -> dict[str, int]:
        """The rows that were not used, by reason."""
        return {reason: self.rows[reason] for reason in UNUSED if self.rows[reason]}

    def totals(self) -> dict[str, int]:
        """All rows, those used, and the rest by reason."""
        used = self.rows_read - sum(self.unused.values())
        return {"all": self.rows_read, "used": used, **self.unused}

    def caveats(self) -> list[Caveat]:
        """The entries that could change how far the results are trusted."""
        found = [
            Caveat(
                reason,
                f"{counted(self.rows[reason], 'row')} {name}, first at {self.first_place[reason]}. "
                f"{advice}",
            )
            for reason, (name, advice) in (UNUSED | REMARKED).items()
            if advice and self.rows[reason]
        ]
        found += [
            Caveat("word_never_seen", f"{comparison}, which no row has. Check the spelling.")
            for comparison, seen in self.words_seen.items()
            if not seen
        ]
        found += [
            Caveat(
                "numbers_merged",
                f"In column {quoted(column)}, {' and '.join(sorted(spellings))} are one number and "
                "count as one condition.",
            )
            for (column, _), spellings in self.spellings.items()
            if len(spellings) > 1
        ][:1]
        failures, trips = self.filter_trips[True], self.filter_trips.total()
        if failures >= max(_FEWEST_FILTERED_FAILURES, _MOST_FILTERED_FAILURES * trips):
            message = (
                f"In {failures:,} of the {trips:,} places where --where begins to leave out rows, "
                "a failure begins too. These failures are not counted."
            )
            found.append(Caveat("filter_hides_failures", message))
        return found + [Caveat(code, message) for code, message in self.notes.items()]


def summary_of(totals: Mapping[str, int]) -> str:
    """'150 rows read: 148 used, 2 blank'."""
    others = "".join(
        f", {rows:,} {UNUSED[why][0]}" for why, rows in totals.items() if why in UNUSED
    )
    used = f": {totals['used']:,} used{others}" if others else ", all used"
    return f"{counted(totals['all'], 'row')} read{used}"
