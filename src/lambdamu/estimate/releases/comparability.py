"""Check that two releases were estimated in ways that can be compared."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from lambdamu.core.documents import Document, Schema
from lambdamu.core.errors import InputError, counted, listed, quoted
from lambdamu.core.expressions import parse
from lambdamu.core.findings.catalogue import OF_THE_OLD
from lambdamu.core.labels import SYSTEM
from lambdamu.core.results import Caveat, Input, Results
from lambdamu.core.units import parse_time, seconds_per
from lambdamu.estimate.methods.lives.envelope import ENVELOPE
from lambdamu.ingest.channels import Channels
from lambdamu.ingest.ledger import summary_of
from lambdamu.ingest.options import flag

_SAME_OPTIONS = "Estimate both with the same options, or give the old release's logs."


class _ComparedSettings(Schema):
    """The settings that a comparison reads, which a user may have edited."""

    model_config = ConfigDict(extra="ignore")

    by: list[str] = Field(default_factory=list)
    bins: dict[str, Any] = Field(default_factory=dict)
    longer_than: list[Annotated[float, Field(ge=0, strict=True)]] = Field(default_factory=list)
    failed_when: str | None = None
    channel: list[str] = Field(default_factory=list)
    down_when: str | None = None
    state: str | None = None
    unit: str = "s"


def stored_thresholds_s(old: Results, place: str) -> list[float]:
    """The old release's --longer-than, once its settings have been checked."""
    settings = Document(dict(old.settings), f"{place}: settings").checked(_ComparedSettings)
    return [length * seconds_per(settings.unit) for length in settings.longer_than]


def check_comparable(new: Results, old: Results) -> list[Caveat]:
    """Refuse releases whose options count different things, and warn of lesser differences."""
    for release in (new, old):
        _refuse_other_kinds(release)
    old_meanings = _meanings(old.settings)
    for option, meaning in _meanings(new.settings).items():
        if meaning != old_meanings[option]:
            before, now = (release.settings.get(option) or "none" for release in (old, new))
            cause = f"The old release has {flag(option)} {before}, and the new one {now}."
            raise InputError(cause, _SAME_OPTIONS, "--against")
    on_criteria = _criteria_caveats(new.settings, old.settings)
    old_channels = _channels_of(old.settings)
    for name, criterion in _channels_of(new.settings).items():
        on_criteria += _criteria_caveats(
            *({"failed_when": c} for c in (criterion, old_channels[name]))
        )
    return [*on_criteria, *_filter_caveats(new, old), *_shared_log_caveats(new, old)]


def caveats_on_old_rows(rows_read: Mapping[str, int], shares_options: bool) -> list[Caveat]:
    """A caveat with the account of the old release's rows, if any were left out unannounced."""
    if shares_options and rows_read.get("outside_window"):
        cause = f"The old release has rows outside --window ({summary_of(rows_read)})."
        remedy = "Estimate it with its own window and -o old.json, and give that file."
        raise InputError(cause, remedy, "--against")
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
        # The order of the channels names their pairs.
        "channel": list(_channels_of(settings)),
        "by": {name.casefold() for name in settings.get("by", ())},
        "bins": bins,
        "encounters": bool(settings.get("encounters")),
        "misjudged": bool(settings.get("misjudged")),
        **{o: parse_time(settings.get(o, 0), flag(o)) for o in ("min_failure", "min_recovery")},
    }


def _channels_of(settings: Mapping[str, Any]) -> dict[str, str]:
    """The criterion of each channel and of the system, by name; empty without --channel."""
    if not settings.get("channel"):
        return {}
    channels = Channels.of(settings["channel"], settings.get("down_when"))
    return {**channels.criteria, SYSTEM: channels.system_criterion}


def _criteria_caveats(new: Mapping[str, Any], old: Mapping[str, Any]) -> list[Caveat]:
    """Compare the failure criteria.

    Another column may be the same one under a new name, and gets a caveat. Another threshold on the
    same columns is refused.
    """
    texts = [settings.get("failed_when") or settings.get("state") or "" for settings in (old, new)]
    if len({"".join(text.split()).replace('"', "'").casefold() for text in texts}) == 1:
        return []
    before, now = (quoted(text) if text else "the log's own state" for text in texts)
    difference = f"The old release was judged by {before}, and the new one by {now}."
    are_criteria = all(settings.get("failed_when") for settings in (old, new))
    if are_criteria and len({frozenset(parse(text).names) for text in texts}) == 1:
        raise InputError(difference, _SAME_OPTIONS, "--against")
    return [Caveat("criteria_differ", f"{difference} The ratios include any difference in that.")]


def _filter_caveats(new: Results, old: Results) -> list[Caveat]:
    if old.settings.get("where") == new.settings.get("where"):
        return []
    before, now = (quoted(release.settings.get("where") or "all") for release in (old, new))
    message = (
        f"The old release has the rows {before}, and the new one {now}. The ratios take these to "
        "be different drives of the same kind."
    )
    return [Caveat("filters_differ", message)]


def _shared_log_caveats(new: Results, old: Results) -> list[Caveat]:
    """Refuse drives that count for both releases, as they would pull every ratio towards 1."""
    new_paths, old_paths = _paths_by_hash(new.inputs), _paths_by_hash(old.inputs)
    shared = [path for sha256, path in new_paths.items() if sha256 in old_paths]
    filters = [release.settings.get("where") for release in (new, old)]
    if not shared or (all(filters) and filters[0] != filters[1]):
        return []
    if new_paths.keys() == old_paths.keys() and filters[0] == filters[1]:
        return [Caveat("same_logs", "Both releases have the very same logs.")]
    cause = f"{counted(len(shared), 'log')} would count for both releases: {listed(shared, 3)}."
    remedy = "Name each release's own logs, or pick each one's rows with --where."
    raise InputError(cause, remedy, "--against")


def _paths_by_hash(inputs: Sequence[Input]) -> dict[str, str]:
    """A release's logs, without those of a release that it was itself compared with."""
    return {log.sha256: log.path for log in inputs if log.sha256 and not log.is_of_old_release}
