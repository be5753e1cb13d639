"""Estimating rates, also against an earlier release."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from lambdamu.api.logs import reading_of, resolve
from lambdamu.api.rates import Rates, loaded
from lambdamu.api.results import several
from lambdamu.api.settings import takes_settings
from lambdamu.core.errors import InputError
from lambdamu.core.exposures import exposure_unit
from lambdamu.core.labels import as_condition
from lambdamu.core.results import Condition
from lambdamu.core.units import check_confidence, check_result_unit, parse_time, seconds_per
from lambdamu.estimate.methods.misjudged.fit import parse_misjudged
from lambdamu.estimate.rates import rates_from_logs
from lambdamu.estimate.releases.comparison import compare_releases
from lambdamu.estimate.releases.likeness import (
    check_comparable,
    lengths_asked_s,
    on_old_rows,
)
from lambdamu.estimate.table import RatesRequest
from lambdamu.fits.formula import parse_formula, variables_of
from lambdamu.fits.rates_file import is_rates_file
from lambdamu.fits.table import unit_of_ages
from lambdamu.ingest.columns.conditions import parse_bins
from lambdamu.ingest.options import as_several
from lambdamu.ingest.store.timing import with_stored_timing
from lambdamu.ingest.unrepaired.tables import unrepaired_layout
from lambdamu.ingest.watching import watching
from lambdamu.safety.rate_requirements import rate_verdicts
from lambdamu.safety.requirements import split_requirement


@takes_settings
def estimate_rates(
    logs: Any,
    by: str | Sequence[str] = (),
    *,
    bins: str | Sequence[str] | Mapping[str, Any] = (),
    confidence: float = 0.95,
    unit: str | None = None,
    at: str | float | Sequence[str | float] = (),
    restart_after: int | Sequence[int] = (),
    formula: str | None = None,
    predict: str | Condition | Sequence[str | Condition] = (),
    transitions: str | Sequence[str] = (),
    exact_states: str | Sequence[str] = (),
    longer_than: str | float | Sequence[str | float] = (),
    misjudged: str | float | tuple[float, float] | None = None,
    new_at_start: bool = False,
    against: Any = None,
    require: str | Sequence[str] = (),
    scheduler: str | None = None,
    **reading: Any,
) -> Rates:
    """Failure rate, repair rate and unavailability for each combination of the columns in `by`.

    `logs` are files, folders, patterns, stores or DataFrames, and `reading` takes the reading
    options of the command line. A bare number in `at` or `longer_than` is in `unit`. `formula` fits
    the rates as functions of columns, and `predict` asks it for conditions, as in `{"rain": 50}`.
    `bins` groups a measured column into ranges, as in `{"speed": [50, 80]}`. `misjudged` is
    "estimate", or the known chances of a false alarm and of a missed failure. `new_at_start` says
    that each run begins with a new unit. `unit` is s, or that of the counts or lives. `against` is
    an earlier release to compare with: its `Rates`, its rates file, or its logs. Each entry into
    one of the `exact_states` has a row at its exact time; "none" says that no state has such rows.
    """
    restarts = several(restart_after)
    if not all(isinstance(n, Integral) and 1 <= int(n) < 2**31 for n in restarts):
        raise InputError("needs a number of inspections.", "Give 1 or more.", "--restart-after")
    confidence, is_unit_named = check_confidence(confidence), unit is not None
    unit = check_result_unit("s" if unit is None else unit)
    longer_than_s = sorted({parse_time(t, "--longer-than", unit) for t in several(longer_than)})
    requirements = [split_requirement(text) for text in several(require)]
    olds = [] if against is None else as_several(against)
    old = _stored_release(olds)
    old_lengths_s = lengths_asked_s(old, old._file.path if old._file else "against") if old else []
    wanted = [predict] if isinstance(predict, str | Mapping) else predict
    terms, ranges = parse_formula(formula) if formula else [], parse_bins(bins)
    spelt = {name.casefold(): name for name in (*several(by), *variables_of(terms))}
    ranges = {spelt.get(name.casefold(), name): own for name, own in ranges.items()}
    # A column in ranges is a condition, unless only the formula is to have it.
    binned = [name for name in ranges if name not in (*several(by), *variables_of(terms))]
    request = RatesRequest(
        by=[*several(by), *binned],
        bins=ranges,
        confidence=confidence,
        unit=unit,
        at=several(at),
        restart_after=[int(n) for n in restarts],
        terms=terms,
        predict=[as_condition(condition, "--predict") for condition in wanted],
        transitions=several(transitions),
        exact_states=_exact_states(exact_states),
        longer_than_s=tuple(longer_than_s),
        misjudged=None if misjudged is None else parse_misjudged(misjudged),
        new_at_start=new_at_start,
        is_unit_named=is_unit_named,
    )
    rates = _estimated(logs, reading, request, formula, scheduler, old_lengths_s)
    if old:
        rates = _compared(rates, old, shares_options=False)
    elif olds:
        lengths_s = {float(row.time or 0) * seconds_per(unit) for row in rates._usual_tail}
        old = _estimated(against, reading_of(logs, reading), request, formula, scheduler, lengths_s)
        rates = _compared(rates, old, shares_options=True)
    verdicts = rate_verdicts(requirements, rates._table(), rates.settings["unit"])
    return replace(rates, requirements=verdicts)


def _exact_states(given: str | Sequence[str]) -> list[str] | None:
    names = [name.strip() for entry in several(given) for name in str(entry).split(",")]
    return [] if names == ["none"] else names or None


def _estimated(
    logs: Any,
    reading: Mapping[str, Any],
    request: RatesRequest,
    formula: str | None,
    scheduler: str | None,
    other_lengths_s: Collection[float],
) -> Rates:
    """Unless the request has lengths of its own, a log takes those of the other release."""
    sources, options, ledger = resolve(logs, reading)
    takes_other_lengths = other_lengths_s and not request.longer_than_s
    with watching(sources):
        if takes_other_lengths and not unrepaired_layout(sources, options):
            request = replace(request, longer_than_s=tuple(sorted(other_lengths_s)))
        options, unit = with_stored_timing(sources, options), request.unit
        table, recommendation, request, questions, timeline, read, lives = rates_from_logs(
            sources, options, request, scheduler
        )
    ranges, longer_than_s, exact_states = request.bins, request.longer_than_s, request.exact_states
    ledger.add(read.ledger)
    return Rates(
        rows=tuple(table.rows),
        _usual_tail=tuple(table.usual_tail),
        caveats=(*ledger.caveats(), *(timeline.caveats if timeline else ()), *table.caveats),
        inputs=tuple(read.inputs),
        settings={
            "by": list(request.by),
            **({"bins": {n: list(b.edges) or "each" for n, b in ranges.items()}} if ranges else {}),
            "confidence": request.confidence,
            "unit": request.unit,
            "at": [
                time / exposure_unit(unit_of_ages(table.rows, unit)).size for time in questions.at_s
            ],
            "restart_after": list(questions.restart_after),
            **({"formula": formula, "predict": request.predict} if formula else {}),
            **({"transitions": list(request.transitions)} if request.transitions else {}),
            **({} if exact_states is None else {"exact_states": list(exact_states) or ["none"]}),
            **(
                {"longer_than": [t / seconds_per(unit) for t in longer_than_s]}
                if longer_than_s
                else {}
            ),
            **({"misjudged": request.misjudged.known or "estimate"} if request.misjudged else {}),
            **({"new_at_start": True} if request.new_at_start else {}),
            **options.given(),
            "states": list(questions.states),
        },
        recommendation=recommendation,
        rows_read=ledger.totals(),
        _fits=tuple(table.fits),
        _drives=tuple(table.drives),
        _pooled_columns=tuple(table.pooled_columns),
        _is_formula_whole=table.is_formula_whole,
        _timeline=timeline,
        _lives=lives,
        _origins=tuple(read.origins),
    )


def _stored_release(named: Sequence[Any]) -> Rates | None:
    """None if they are logs, or nothing."""
    stored = [own for own in named if isinstance(own, Rates) or is_rates_file(own)]
    if stored and len(named) > 1:
        raise InputError("takes one rates file, or else logs.", "Give only one.", "--against")
    return loaded(stored[0]) if stored else None


def _compared(new: Rates, old: Rates, shares_options: bool) -> Rates:
    on_rows = on_old_rows(old.rows_read, shares_options)
    caveats = check_comparable(new, old)
    ratios = compare_releases(new._estimates(), old._estimates())
    inputs = [
        replace(own, is_of_old_release=True) for own in ((old._file,) if old._file else old.inputs)
    ]
    return replace(
        new,
        rows=(*new.rows, *ratios.rows),
        caveats=(*new.caveats, *caveats, *on_rows, *ratios.caveats),
        inputs=(*new.inputs, *inputs),
    )
