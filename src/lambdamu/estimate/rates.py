"""From logs to rates: read them, split the evidence by condition, and apply every method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from lambdamu.core.errors import InputError
from lambdamu.core.labels import CHANNEL, SYSTEM
from lambdamu.core.parallel import in_processes
from lambdamu.core.results import Row
from lambdamu.core.units import parse_time
from lambdamu.estimate.methods import apply_methods
from lambdamu.estimate.methods.hidden_markov import CorrectedLog, Misjudged, fit_hidden
from lambdamu.estimate.methods.recommendation import explain_recommendation
from lambdamu.estimate.methods.regression import REGRESSION_WIDENED, regress
from lambdamu.estimate.methods.renewal.outage_curves import usual_thresholds_s
from lambdamu.estimate.methods.result import MethodResult, Questions, recommended_in
from lambdamu.estimate.methods.transitions import parse_transitions
from lambdamu.estimate.new_units import (
    has_repairs,
    new_unit_rates,
    with_first_lives,
    with_life_test_caveat,
)
from lambdamu.estimate.per_encounter import encounter_table
from lambdamu.estimate.pooling import pooling_caveats
from lambdamu.estimate.redundancy import (
    dependence_table,
    dependences_between_runs,
    joint_state_table,
)
from lambdamu.estimate.sequences.channels import ChannelLog, stacked
from lambdamu.estimate.sequences.conditions import refuse_measurements
from lambdamu.estimate.sequences.evidence import Episodes, Evidence, split_by_condition, with_states
from lambdamu.estimate.sequences.from_logs import read_series
from lambdamu.estimate.sequences.reducing import LogsRead
from lambdamu.estimate.sequences.timeline import Timeline
from lambdamu.estimate.sequences.timetable import refuse_entries_off_the_timetable
from lambdamu.estimate.sequences.worst_case import WorstCase, scrutinise
from lambdamu.estimate.table import EstimatedRates, RatesRequest, condition_table, formula_table
from lambdamu.estimate.unrepaired import rates_from_tables
from lambdamu.fits.formula import variables_of
from lambdamu.fits.names import RENEWAL_REGRESSION
from lambdamu.fits.table import RateTable
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.unrepaired.tables import unrepaired_layout

_FEWEST_CONDITIONS_FOR_PROCESSES = 40
_USUAL_RESTARTS = Questions().restart_after


def rates_from_logs(
    sources: Sequence[Source], options: ReadingOptions, request: RatesRequest, scheduler: str | None
) -> EstimatedRates:
    """Estimate all that `request` asks. The logs are read once, for conditions and formula."""
    if request.predict and not request.terms:
        cause = "needs a --formula to predict from."
        raise InputError(cause, 'Add --formula "rain", say.', "--predict")
    if unrepaired_layout(sources, options):
        return rates_from_tables(sources, options, request)
    at_s = tuple(parse_time(time, "--at", request.unit) for time in request.at)
    if request.misjudged and (request.terms or options.min_failure or options.min_recovery):
        cause = "cannot be combined with --formula, --min-failure or --min-recovery."
        remedy = "Leave these out; --by gives the rates of each condition."
        raise InputError(cause, remedy, "--misjudged")

    if options.channel:
        _refuse_what_channels_lack(request)

    if request.exact_states and not any(source.store for source in sources):
        # The option explains the rows that come with a change, which the reader would ask about.
        options = options.adding({"layout": options.layout or "samples"})
    exact_states = request.exact_states or ()
    series, read = read_series(
        sources, options, request.columns, scheduler, request.bins, exact_states
    )
    questions = _questions(request, at_s, read.state_names)
    whole = series.joint if isinstance(series, ChannelLog) else series
    refuse_measurements(_by_conditions(whole, request), request.by, request.bins)
    pooling = pooling_caveats(sources, options, request, read, scheduler)
    estimate = partial(_rates_of, request=request, questions=questions, options=options, read=read)
    if isinstance(series, ChannelLog):
        return _rates_of_channels(series, estimate, request).after_caveats(pooling)
    rates = estimate(series).after_caveats(pooling)
    if len(questions.states) > 2:
        return rates
    dependences = list(dependences_between_runs(_by_conditions(series, request), request.by))
    for position, name in list(enumerate(request.columns))[len(request.by) :]:
        dependences += dependences_between_runs(series.by_columns([position]), [name])
    return rates._replace(table=replace(rates.table, dependences=dependences))


def _by_conditions(timeline: Timeline, request: RatesRequest) -> Timeline:
    """`timeline` without the columns that only a formula has."""
    return timeline.by_columns(range(len(request.by))) if request.terms else timeline


def _rates_of(
    by_all_columns: Timeline,
    request: RatesRequest,
    questions: Questions,
    options: ReadingOptions,
    read: LogsRead,
) -> EstimatedRates:
    """The estimates of one series, whose conditions have all the `columns` of the `request`."""
    timeline = _by_conditions(by_all_columns, request)
    is_never_repaired = len(questions.states) == 2 and not has_repairs(timeline)
    # Rows off the timetable may be exact entries. A log of two states with repairs was tested for
    # that when it was read, and in one without repairs --layout settles it.
    is_untested = len(questions.states) > 2 or (is_never_repaired and not options.layout)
    if request.exact_states is None and is_untested:
        refuse_entries_off_the_timetable(timeline, questions.states)
    if request.new_at_start and is_never_repaired:
        return new_unit_rates(timeline, request, read)

    # Only a log of two states with right verdicts has a worst case. In any other log, a finding
    # that would call for one withholds a pass.
    is_bounded = len(questions.states) == 2 and not request.misjudged
    tests_recoveries = is_bounded and options.min_recovery is None
    scrutiny = scrutinise(timeline, request.by, read.makers, tests_recoveries, request.encounters)
    timeline = scrutiny.timeline if is_bounded else timeline
    evidence = split_by_condition(timeline, request.by, request.new_at_start)
    worst = scrutiny.worst_cases(evidence, request.by) if is_bounded else [None] * len(evidence)
    corrected: Sequence[CorrectedLog | None] = [None] * len(evidence)
    decoded = None
    if request.misjudged:
        corrected, decoded = _correct_verdicts(timeline, evidence, request.misjudged, request.by)
    results = _results_by_condition(evidence, corrected, worst, questions)
    if is_never_repaired:
        results = list(map(with_life_test_caveat, evidence, results))

    tables, recommended = [RateTable(caveats=scrutiny.caveats)], []
    for observed, of_condition in zip(evidence, results, strict=True):
        tables.append(condition_table(observed.condition, of_condition, request))
        recommended.append((observed.condition, recommended_in(of_condition)))
    if request.encounters:
        tables.append(encounter_table(scrutiny, request))
    if variables := variables_of(request.terms):
        by_variables = by_all_columns.by_columns(list(map(request.columns.index, variables)))
        by_formula = split_by_condition(by_variables, variables, request.new_at_start)
        tables.append(_formula_rates(by_formula, request))
    table, recommendation = RateTable.join(tables), explain_recommendation(recommended)
    rates = EstimatedRates(table, recommendation, request, questions, timeline, read)
    rates = rates._replace(decoded=decoded, recommended=recommended)
    return with_first_lives(rates, timeline) if request.new_at_start else rates


def _rates_of_channels(
    log: ChannelLog, estimate: Callable[[Timeline], EstimatedRates], request: RatesRequest
) -> EstimatedRates:
    """The estimates of each channel, each pair and the system, and how the channels depend."""
    by_series: dict[str, EstimatedRates] = {}
    # Two series may be the same, as the only pair and the system are.
    by_states: dict[bytes, EstimatedRates] = {}
    for series, states in log.states.items():
        if (key := states.tobytes()) not in by_states:
            by_states[key] = estimate(log.timeline_of(series))
        by_series[series] = by_states[key]
    tables, recommended, timelines = [], [], {}
    for series, rates in by_series.items():
        channel = {CHANNEL: series}
        tables.append(rates.after_caveats(log.debouncing.get(series, ())).table.within(channel))
        recommended += [({**condition, **channel}, r) for condition, r in rates.recommended]
        assert rates.timeline is not None
        timelines[series] = rates.timeline
    if request.terms:
        log = replace(log, joint=_by_conditions(log.joint, request))
    tables.append(dependence_table(log, request.by, request.confidence))
    tables.append(joint_state_table(log, request.by, request.confidence))
    return by_series[SYSTEM]._replace(
        table=RateTable.join(tables),
        recommendation=explain_recommendation(recommended),
        request=replace(request, by=[*request.by, CHANNEL]),
        timeline=stacked(timelines),
    )


def _refuse_what_channels_lack(request: RatesRequest) -> None:
    if request.misjudged or request.new_at_start:
        cause = "cannot be combined with --misjudged or --new-at-start."
        remedy = "Estimate one channel at a time with --failed-when, or leave these out."
        raise InputError(cause, remedy, "--channel")
    if CHANNEL in map(str.casefold, request.columns):
        cause = f"gives results the condition {CHANNEL}, which a column cannot be as well."
        raise InputError(cause, "Leave that column out of --by, or rename it.", "--channel")


def _questions(
    request: RatesRequest, at_s: tuple[float, ...], states: tuple[str, ...]
) -> Questions:
    """What the methods are asked. Options that do not suit the number of states are refused."""
    needs_two_states = request.terms or at_s or request.restart_after
    if (len(states) > 2 and needs_two_states) or (len(states) <= 2 and any(request.transitions)):
        raise InputError(
            "--formula, --at and --restart-after need two states, and --transitions more.",
            "Leave it out. For values over time, use --model-out and solve.",
        )
    if len(states) > 2 and (request.longer_than_s or request.misjudged):
        raise InputError(
            "--longer-than and --misjudged need two states.",
            "Leave out --states, and say with --failed-when which of them are failures.",
        )
    if request.new_at_start and (len(states) > 2 or request.misjudged):
        remedy = "Leave out --misjudged; in place of --states, give --failed-when."
        raise InputError("needs two states, and verdicts that are right.", remedy, "--new-at-start")
    if request.encounters and (len(states) > 2 or request.misjudged or request.new_at_start):
        remedy = (
            "Leave out --misjudged and --new-at-start; in place of --states, give --failed-when."
        )
        raise InputError("needs two states, and verdicts that are right.", remedy, "--encounters")
    return Questions(
        confidence=request.confidence,
        restart_after=tuple(dict.fromkeys([*_USUAL_RESTARTS, *request.restart_after])),
        at_s=at_s,
        states=states,
        transitions=parse_transitions(request.transitions, states),
        longer_than_s=request.longer_than_s,
        with_lifelines=request.with_lifelines and not request.misjudged,
        encounters=request.encounters,
    )


def _results_by_condition(
    evidence: Sequence[Evidence],
    corrected: Sequence[CorrectedLog | None],
    worst: Sequence[WorstCase | None],
    questions: Questions,
) -> list[list[MethodResult]]:
    if not questions.longer_than_s and len(questions.states) == 2:
        as_corrected = [c.decoded for c in corrected if c] or evidence
        questions = replace(questions, longer_than_s=usual_thresholds_s(as_corrected))
    items = [(e, questions, c, w) for e, c, w in zip(evidence, corrected, worst, strict=True)]
    return in_processes(_apply_methods_to, items, "Fitting", _FEWEST_CONDITIONS_FOR_PROCESSES)


def _apply_methods_to(
    item: tuple[Evidence, Questions, CorrectedLog | None, WorstCase | None],
) -> list[MethodResult]:
    return apply_methods(*item)


def _correct_verdicts(
    timeline: Timeline, evidence: Sequence[Evidence], misjudged: Misjudged, by: Sequence[str]
) -> tuple[list[CorrectedLog], Timeline]:
    """Decode the true states. Outages may outlast a condition, so all are decoded first."""
    if timeline.spans.exact.any():
        cause = "needs a verdict at each inspection, and this log has exact times."
        raise InputError(cause, "Leave it out; --min-failure drops short outages.", "--misjudged")
    work, episodes = partial(fit_hidden, misjudged=misjudged), [e.episodes for e in evidence]
    fits = in_processes(work, episodes, "Decoding", _FEWEST_CONDITIONS_FOR_PROCESSES)
    decoded = with_states(timeline, Episodes.join([fit.decoded for fit in fits]))
    by_condition = zip(fits, split_by_condition(decoded, by), strict=True)
    return [CorrectedLog(misjudged, fit, e) for fit, e in by_condition], decoded


def _formula_rates(evidence: Sequence[Evidence], request: RatesRequest) -> RateTable:
    results = regress(evidence, request.terms, request.confidence)
    table = formula_table(results, [e.condition for e in evidence], request)
    if any(caveat.code == REGRESSION_WIDENED for caveat in table.caveats):
        return replace(table, rows=_with_regression_widened(table.rows))
    return table


def _with_regression_widened(rows: Sequence[Row]) -> list[Row]:
    """Widen the rows of regression to those of renewal_regression.

    Programs read the rows of regression as the formula's answer, so their limits must hold.
    """

    def subject(row: Row) -> object:
        return row.quantity, row.term, *row.condition.items()

    wider = {subject(row): row for row in rows if row.method == RENEWAL_REGRESSION}
    widened = []
    for row in rows:
        by_counts = wider.get(subject(row)) if row.method == "regression" else None
        if by_counts and row.low is not None and row.high is not None:
            high = None if by_counts.high is None else max(row.high, by_counts.high)
            row = replace(row, low=min(row.low, by_counts.low or 0.0), high=high)
        widened.append(row)
    return widened
