"""The ledger of a log's rows: each row is either used, or reported under a reason."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from lambdamu.core.errors import counted, quoted
from lambdamu.core.results import Caveat

# The reasons for not using a row. Each has the words that follow "3 rows" in a message, and the
# advice of its caveat, or None if it needs no caveat.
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
    "partly_judged": (
        "with a verdict for only some channels",
        "They count for those channels; for the others they may be failures. If they are, add "
        '"empty(COLUMN) or ..." to the criterion; if not, give --where "not empty(COLUMN)". For '
        "sensors with different rates, repeat each verdict in the log until the next.",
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
# The reasons for a caveat about rows that are used, in the same form.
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
# --where is suspected of hiding failures if a failure begins in at least this many, and this share,
# of the places where it begins to leave out rows.
_FEWEST_HIDDEN_FAILURES = 3
_LEAST_HIDDEN_FAILURES_SHARE = 0.4


@dataclass
class Ledger:
    """How many rows were read, what became of them, and what else the user should know."""

    rows_read: int = 0
    # By reason: the number of rows, and the place of the first.
    rows: Counter[str] = field(default_factory=Counter)
    first_place: dict[str, str] = field(default_factory=dict)
    # Further caveats: the message for each code.
    notes: dict[str, str] = field(default_factory=dict)
    # For each comparison with a word in an expression, whether any row has that word.
    words_seen: dict[str, bool] = field(default_factory=dict)
    # By column and number: the ways in which that number was written in a column of conditions.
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
        assert reason in UNUSED or reason in REMARKED, f"{reason} is not a reason in the ledger"
        if rows:
            self.rows[reason] += rows
            self.first_place.setdefault(reason, place)

    def skip(self, reason: str, place: str) -> None:
        """Enter one row that the file's reader passes over, both as read and under `reason`."""
        self.rows_read += 1
        self.count(reason, 1, place)

    def note(self, code: str, message: str) -> None:
        """Add a caveat, unless there is one with this `code` already."""
        self.notes.setdefault(code, message)

    def saw_word(self, comparison: str, seen: bool) -> None:
        """Track whether a word in an expression ever occurs, as a misspelt one never does."""
        self.words_seen[comparison] = seen or self.words_seen.get(comparison, False)

    def add(self, other: "Ledger") -> None:
        """Add the entries of `other`. This ledger's first places and notes take precedence."""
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
        """The number of rows that were not used, by reason."""
        return {reason: self.rows[reason] for reason in UNUSED if self.rows[reason]}

    def totals(self) -> dict[str, int]:
        """The numbers of all rows, of those used, and of the rest by reason."""
        used = self.rows_read - sum(self.unused.values())
        return {"all": self.rows_read, "used": used, **self.unused}

    def caveats(self) -> list[Caveat]:
        """The entries that could change how far the results are trusted."""
        caveats = []
        for reason, (words, advice) in (UNUSED | REMARKED).items():
            if advice and self.rows[reason]:
                rows = f"{counted(self.rows[reason], 'row')} {words}"
                message = f"{rows}, first at {self.first_place[reason]}. {advice}"
                caveats.append(Caveat(reason, message))
        for comparison, is_seen in self.words_seen.items():
            if not is_seen:
                message = f"{comparison}, which no row has. Check the spelling."
                caveats.append(Caveat("word_never_seen", message))
        for (column, _), spellings in self.spellings.items():
            if len(spellings) > 1:
                message = (
                    f"In column {quoted(column)}, {' and '.join(sorted(spellings))} are one number "
                    "and count as one condition."
                )
                caveats.append(Caveat("numbers_merged", message))
                break  # one example is enough
        failures, trips = self.filter_trips[True], self.filter_trips.total()
        if failures >= max(_FEWEST_HIDDEN_FAILURES, _LEAST_HIDDEN_FAILURES_SHARE * trips):
            message = (
                f"In {failures:,} of the {trips:,} places where --where begins to leave out rows, "
                "a failure begins too. These failures are not counted."
            )
            caveats.append(Caveat("filter_hides_failures", message))
        return caveats + [Caveat(code, message) for code, message in self.notes.items()]


def summary_of(totals: Mapping[str, int]) -> str:
    """A ledger's totals in words: '150 rows read: 148 used, 2 blank'."""
    rows_read = f"{counted(totals['all'], 'row')} read"
    unused = [f"{rows:,} {UNUSED[why][0]}" for why, rows in totals.items() if why in UNUSED]
    if not unused:
        return f"{rows_read}, all used"
    return f"{rows_read}: {totals['used']:,} used, {', '.join(unused)}"
