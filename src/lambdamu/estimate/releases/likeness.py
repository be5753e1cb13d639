"""Whether two releases were estimated in ways that can be compared."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.expressions import parse
from lambdamu.core.findings.catalogue import OF_THE_OLD
from lambdamu.core.results import Caveat, Input, Results
from lambdamu.core.units import parse_time, seconds_per
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.ingest.ledger import summary_of
from lambdamu.ingest.options import flag

# What the inputs of the old release are marked with.
_SAME_OPTIONS = "Estimate both with the same options, or give the old release's logs."


class _Compared(Schema):
    """The settings that a comparison reads, which a user may have edited."""

    model_config = ConfigDict(extra="ignore")

    by: list[str] = Field(default_factory=list)
    bins: dict[str, Any] = Field(default_factory=dict)
    longer_than: list[Annotated[float, Field(ge=0, strict=True)]] = Field(default_factory=list)
    failed_when: str | None = None
    state: str | None = None
    unit: str = "s"


def lengths_asked_s(old: Results, place: str) -> list[float]:
    """Those of --longer-than, once the old release's settings are found sound."""
    settings = Document(dict(old.settings), f"{place}: settings").checked(_Compared)
    return [length * seconds_per(settings.unit) for length in settings.longer_than]


def check_comparable(new: Results, old: Results) -> list[Caveat]:
    """Refuse a comparison that would be one of the options, and not of the releases."""
    for own in (new, old):
        _refuse_other_kinds(own)
    old_meanings = _meanings(old.settings)
    for option, meaning in _meanings(new.settings).items():
        if meaning != old_meanings[option]:
            given = [own.settings.get(option) or "none" for own in (old, new)]
            raise InputError(
                f"The old release has {flag(option)} {given[0]}, and the new one {given[1]}.",
                _SAME_OPTIONS,
                "--against",
            )
    on_options = [*_on_criteria(new.settings, old.settings), *_on_filters(new, old)]
    return [*on_options, *_on_shared_logs(new, old)]


def on_old_rows(rows_read: Mapping[str, int], shares_options: bool) -> list[Caveat]:
    """The account of the old release's rows, if it leaves any out that no other caveat names."""
    if shares_options and rows_read.get("outside_window"):
        raise InputError(
            f"The old release has rows outside --window ({summary_of(rows_read)}).",
            "Estimate it with its own window and -o old.json, and give that file.",
            "--against",
        )
    if not (rows_read.get("excluded_rows") or rows_read.get("outside_window")):
        return []
    return [Caveat(f"{OF_THE_OLD}rows", f"In the old release: {summary_of(rows_read)}.")]


def _refuse_other_kinds(rates: Results) -> None:
    if rates.settings.get("formula"):
        raise InputError("does not go with --formula.", "Give the conditions to --by.", "--against")
    if any(row.from_state for row in rates.rows):
        remedy = "Leave out --states, and say with --failed-when which of them are failures."
        raise InputError("needs two states.", remedy, "--against")
    if any(row.method == ENVELOPE and row.quantity == "mttf" for row in rates.rows):
        remedy = "Put both in one table, and compare their limits with --by."
        raise InputError("compares rates, which lives need not have.", remedy, "--against")
    if not any(row.recommended for row in rates.rows):
        remedy = "Write the file with lambdamu estimate."
        raise InputError("finds no recommended estimates.", remedy, "--against")


def _meanings(settings: Mapping[str, Any]) -> dict[str, object]:
    """The options that say what a condition and an outage are, however they were written."""
    bins = {name.casefold(): edges for name, edges in settings.get("bins", {}).items()}
    return {
        "by": {name.casefold() for name in settings.get("by", ())},
        "bins": bins,
        "misjudged": bool(settings.get("misjudged")),
        **{o: parse_time(settings.get(o, 0), flag(o)) for o in ("min_failure", "min_recovery")},
    }


def _on_criteria(new: Mapping[str, Any], old: Mapping[str, Any]) -> list[Caveat]:
    """Another column may be the same one under a new name. Another threshold is not the same."""
    texts = [own.get("failed_when") or own.get("state") or "" for own in (old, new)]
    if len({"".join(text.split()).replace('"', "'").casefold() for text in texts}) == 1:
        return []
    before, now = (quoted(text) if text else "the log's own state" for text in texts)
    difference = f"The old release was judged by {before}, and the new one by {now}."
    are_criteria = all(own.get("failed_when") for own in (old, new))
    if are_criteria and len({frozenset(parse(text).names) for text in texts}) == 1:
        raise InputError(difference, _SAME_OPTIONS, "--against")
    return [Caveat("criteria_differ", f"{difference} The ratios include any difference in that.")]


def _on_filters(new: Results, old: Results) -> list[Caveat]:
    if old.settings.get("where") == new.settings.get("where"):
        return []
    before, now = (quoted(own.settings.get("where") or "all") for own in (old, new))
    message = (
        f"The old release has the rows {before}, and the new one {now}. The ratios take these to "
        "be different drives of the same kind."
    )
    return [Caveat("filters_differ", message)]


def _on_shared_logs(new: Results, old: Results) -> list[Caveat]:
    """Drives that count for both releases would pull every ratio towards 1."""
    news, olds = _by_hash(new.inputs), _by_hash(old.inputs)
    shared = [path for sha256, path in news.items() if sha256 in olds]
    wheres = [own.settings.get("where") for own in (new, old)]
    if not shared or (all(wheres) and wheres[0] != wheres[1]):
        return []
    if news.keys() == olds.keys() and wheres[0] == wheres[1]:
        return [Caveat("same_logs", "Both releases have the very same logs.")]
    raise InputError(
        f"{counted(len(shared), 'log')} would count for both releases: {listed(shared, 3)}.",
        "Name each release's own logs, or pick each one's rows with --where.",
        "--against",
    )


def _by_hash(inputs: Sequence[Input]) -> dict[str, str]:
    """Without those that the release was itself compared with."""
    own = (source for source in inputs if not source.is_of_old_release)
    return {source.sha256: source.path for source in own if source.sha256}
