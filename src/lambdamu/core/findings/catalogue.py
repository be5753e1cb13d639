"""Every finding by its code, with its effect on a verdict.

The rule for an entry: if a requirement can pass wrongly under the default settings while the
finding holds, it is no note. A code that is missing here withholds the pass.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from lambdamu.core.findings.effects import Assumes, Doubt, Effect, Finding, assumed_by

if TYPE_CHECKING:
    from lambdamu.core.uncertainty import Fit

# In a comparison, the findings on the old release have this before their code.
OF_THE_OLD = "old_"

_NOTE = Finding(Effect.NOTE)
_wider = partial(Finding, Effect.WIDER_LIMIT)
_worst_case = partial(Finding, Effect.WORST_CASE)
_margin = partial(Finding, Effect.MARGIN)
_withheld = partial(Finding, Effect.WITHHELD)
_guess = partial(Finding, Effect.WITHHELD, either_way=True)


def _assumed(assumption: str, **scope: Any) -> Finding:
    return Finding(Effect.ASSUMPTION, assumption=assumption, **scope)


def _notes(codes: str, **scope: Any) -> dict[str, Finding]:
    return dict.fromkeys(codes.split(), replace(_NOTE, **scope))


def _assuming(assumption: Assumes) -> Callable[["Fit"], bool]:
    return lambda fit: assumption in assumed_by(fit)


_OF_A_FORMULA = _assuming(Assumes.FORMULA)
_RATE_TOO_LOW, _RATE_TOO_HIGH = {"failure_rate": Doubt("high")}, {"failure_rate": Doubt("low")}
_RECORD_LONGER = "Record longer, or name the method whose assumption you accept."
_FOR_THE_LIFE = (
    "Put its rate over the service life in a column rate; solve --at gives that. With --latent, "
    "give --at the service life, of 1,000 h or more."
)
_UNRELATED = "What was not observed is like what was."
_BURSTS = "Failures come singly, not in bursts."

_READING = {
    **_notes("encoding_assumed stamps_unset spellings_merged spellings_differ named_twice"),
    **_notes("short_rows repeated_times merged_outages outage_still_open outage_without_start"),
    **_notes("empty_condition log_rotated rows_replaced counted_once state_guessed cannot_be_read"),
    **dict.fromkeys(
        ("gaps", "no_rows", "cut_off_rows", "other_lines", "unjudged_rows", "before_clock"),
        _assumed(_UNRELATED),
    ),
    "files_passed_over": _assumed("The files that were passed over hold no evidence."),
    "run_names_reused": _assumed("Runs of one name in several files are no copies."),
    "rows_sorted": _assumed("No run's clock starts again."),
    "past_midnight": _assumed("No day is missing between the times of day."),
    "interval_disagrees": _assumed("--interval is right, and the log's clock is not."),
    "debounced": _assumed("The sequences that debouncing relabels do not matter."),
    "time_unit_assumed": _guess("The unit of time is a guess.", "Give --time-unit."),
    "word_never_seen": _guess(
        "An expression compares with a word that no row has.",
        "Correct the word. If it is right, name the words that do occur, with != or not in.",
    ),
    "durations_unused": _guess(
        "A column of durations is not read.", "Give --start and --end, or --layout samples."
    ),
    "one_day_assumed": _guess("The day of each row is a guess.", "Add a column with the date."),
    "repeated_hour": _guess("A time may be off by an hour.", "Write it with its UTC offset."),
    "window_assumed": _guess("The time of observation is a guess.", "Give --window FROM TO."),
    "all_outside_window": _withheld(
        "Nothing shows that the list of outages covers the window.",
        "Correct --window, or extend it to an outage of the list.",
    ),
    "population_assumed": _withheld(
        "Units that never failed are missing.", "Give --population.", limits=_RATE_TOO_HIGH
    ),
    "numbers_merged": _withheld(
        "Two spellings of a number are pooled, and may be two releases.",
        "Spell them alike. If they differ, keep one with --where and its spelling in 'quotes'.",
    ),
    "late_fields": _withheld(
        "Some fields of the log are not read.", "Put them in the first record, as null."
    ),
    "empty_times": _withheld(
        "Rows without a time are left out, and may be the failures.",
        'Fill in their times, or leave them out with --where "not empty(COLUMN)".',
    ),
    "filter_hides_failures": _withheld(
        "The filter drops failures as they begin.",
        "Use --by or --bins in its place. If those rows are no failures, put the filter into "
        "--failed-when too.",
    ),
    "unmatched_events": _withheld(
        "Some outages have an end and no start, so they are not counted.",
        "Add their starts, or leave these rows out with --where.",
    ),
    "empty_states": _worst_case(
        "Rows without a state may be failures.",
        'Say which: --failed-when "empty(COLUMN) or ...", or --where "not empty(COLUMN)".',
    ),
    # The missing samples are rows without a state, and come back as empty_states.
    "silent": _NOTE,
    "server_warnings": _withheld(
        "The server says that its answer may be incomplete.",
        "Query it again. If the warning does not bear on these series, delete it from the file.",
    ),
    "channel_by_position": _guess(
        "Nothing says which sender a channel is of.",
        "Give its channel group an acquisition name or a source, or export the channel alone.",
    ),
    "bad_rows": _worst_case("Damaged rows may be failures.", "Repair them, or delete them."),
    "verdicts_missing": _withheld(
        "Too many rows have no state.",
        'Say what that means: --failed-when "empty(COLUMN) or ...", or '
        '--where "not empty(COLUMN)".',
    ),
    "identical_files": _margin(
        "Logs that may be copies count more than once.",
        "Give --keep-copies if they are different drives, or --drop-copies if they are one.",
    ),
    "alike_files": _withheld(
        "The same rows may count twice.",
        "Leave out the copies. If they are of different units or drives, give --keep-copies.",
    ),
    "detectors_pooled": _withheld(
        "Several detectors are pooled, and a good one would hide a bad one.",
        "Estimate with --by detector, or keep one with --where.",
    ),
    "campaigns_pooled": _withheld(
        "Several campaigns are pooled, and an easy one would hide a hard one.",
        "Estimate with --by campaign, or keep one with --where.",
    ),
}

_FRAMES = {
    # These frames are in the store without a state, and come back as unjudged_rows.
    **_notes("lost_frame frame_mismatch unmarked fork off_lane stuck unreadable no_truth"),
    **_notes("no_prediction sparse_truth unlabelled_left_out labels_unused predictions_unused"),
    **_notes("folder_differs frames_missing video_shorter interval_differs verdicts_changed"),
    **_notes("cannot_pass too_few_pixels server_version fewer_vehicles fewer_walkers"),
    **_notes("detector_not_found masks_left_out"),
    "one_sided": _assumed("The lane is right on the side that has no truth."),
    "numbering_assumed": _assumed("The labels number the frames as was taken."),
    "mixed_names": _assumed("The images of a folder are one series."),
    "images_shared": _assumed("Runs that share images are no copies."),
    **dict.fromkeys(
        ("pitch_differs", "lane_width_unusual"), _assumed("The camera is as it was stated.")
    ),
    "interval_assumed": _guess(
        "A video is taken to play in real time.", "Judge it again with --interval."
    ),
    "number_steps_differ": _guess(
        "One --interval is taken for images that are numbered in different steps.",
        "Judge each kind again, by a command with its own --interval.",
    ),
    "single_frames": _withheld(
        "Runs with one labelled frame give a probability per frame, and no rate.",
        "Label frames in a row, and keep such runs in a store of their own.",
    ),
    "earlier_detector": _withheld(
        "Some runs may be of another detector.", "Drive the campaign into a new store."
    ),
}

_COUNTS_AND_LIVES = {
    **_notes("repeated_routes routes_without_time no_shape first_lives"),
    "envelope": replace(_NOTE, concerns=lambda fit: bool(fit.life_limits)),
    "simulated_time": _assumed(
        "Simulated time stands for time in service.", concerns=lambda fit: fit.exposure is None
    ),
    **dict.fromkeys(
        ("routes_ended_early", "routes_never_began", "routes_missing"), _assumed(_UNRELATED)
    ),
    "entries_not_events": _assumed("Each entry of an infraction is one failure."),
    "new_at_first_row": _assumed("Each unit is new at its first row."),
    "never_repaired": _assumed("The failure rate does not depend on a unit's age."),
    "few_rows": _assumed("Failures come singly, and routes and vehicles do not differ."),
    "no_exposure": _wider("There is no exposure.", "Add rows with an exposure."),
    "rows_differ": _wider(concerns=lambda fit: not _OF_A_FORMULA(fit)),
    "formula_rows_differ": _wider(concerns=_OF_A_FORMULA),
    "family_contradicted": _wider(),
    "running_totals": _guess(
        "The rows may be running totals.",
        "Give their differences. If they are no totals, put the rows in another order.",
    ),
    "groups_unused": _guess(
        "A column may say how many units a row stands for.",
        "Give it as --count. If it is something else, delete or rename it.",
    ),
    "units_repeat": _guess(
        "Several rows may be inspections of one unit.",
        "Give each unit one row. If each row is a life of its own, delete the column of names.",
    ),
    # Survivors that are missing only make the lives look shorter.
    "all_failed": _withheld(
        "Every unit counts as failed.", "Add the units that survived.", limits=_RATE_TOO_HIGH
    ),
    "exact_failures": _withheld(
        "Some failures are taken as exactly dated, and may have come earlier.",
        "Fill in when each was last seen working; for an exact date, repeat its age.",
    ),
    # The limits of the envelope allow for it.
    "late_entry": _withheld(
        "Few units or none were watched at some ages, to which the fit only extrapolates.",
        "Add units that were watched from new, or name the family whose assumption you accept.",
        "The named family holds at the ages at which few units or none were watched.",
        waived_by=Assumes.FAMILY,
        concerns=lambda fit: not fit.life_limits,
    ),
    "new_units_differ": _withheld(
        "The ages at which units fail contradict a constant rate.",
        "Estimate with --new-at-start, and put the requirement on the unreliability.",
        limits=_RATE_TOO_LOW,
        concerns=lambda fit: not fit.life_limits,
    ),
}

_ESTIMATES = {
    **_notes("fit_impossible regression_widened no_regression", concerns=lambda _: False),
    **_notes("renewal_regression level_without_failures empty_covariate", concerns=_OF_A_FORMULA),
    **_notes("single_frame_flips constant_rate"),
    # The fits that these two refute say so themselves, and then method_refuted applies.
    "not_exponential": replace(_NOTE, concerns=_assuming(Assumes.CONSTANT_RATES)),
    "dependent_sojourns": replace(_NOTE, concerns=lambda f: bool(assumed_by(f) & Assumes.FAMILY)),
    "no_failures": _assumed(_BURSTS),
    "few_failures": _assumed(_BURSTS),
    "misjudged": _assumed(
        "Wrong verdicts are independent of each other, and no kind of outage is as short as one."
    ),
    "independent_intervals": _assumed("The rates that were written by hand are right."),
    "untested_rates": _assumed(
        "Observation did not stop because of outages, which these older rates do not test."
    ),
    "untested_gaps": _withheld(
        "These older rates do not test whether their gaps hide outages.",
        "Make them anew with lambdamu estimate.",
    ),
    "runs_differ": _wider(),
    "transitions_not_seen": _wider(),
    "transitions_left_out": _withheld(
        "The model lacks transitions that the log does not rule out.",
        "Rule them out with --transitions, and write it again; or add them, and give --rates.",
    ),
    "no_observed_time": _wider("No time was observed.", "Check --run, --where and --max-gap."),
    "never_operational": _wider("The function was never operational.", "Check --failed-when."),
    "no_repairs": _wider("No repair was seen.", "Record until the outages end."),
    "inspections_too_sparse": _wider(
        "The inspections are too sparse to fix the rates.", "Inspect more often."
    ),
    "formula_misfit": _wider(
        "The formula misses some of its own conditions.",
        "Use --by, or a formula that fits.",
        concerns=_OF_A_FORMULA,
    ),
    "observation_stops": _worst_case(
        "Observation stops during outages, so their lengths are unknown.",
        "Keep recording through each outage. In place of --where, use --by or --bins.",
    ),
    "observation_begins_failed": _worst_case(
        "Observation begins during outages more often than by chance.",
        "Write a row for every inspection, also while it fails. If a start-up does not count, "
        "leave it out with --where.",
    ),
    "outages_broken": _worst_case(
        "Single good inspections break long outages into short ones.",
        "Say with --min-recovery how long a recovery must last; 0s lets one inspection do.",
    ),
    "quick_retries": _worst_case(
        "Outages are found late and their ends at once, so they seem shorter than they are.",
        "Look as often while all is well.",
    ),
    "unseen_between_looks": _margin(
        "The limit allows for short outages between two good looks.",
        "Look more often, or name the method panel.",
        "The named method holds for outages that are shorter than a step.",
        waived_by=Assumes.FAMILY,
    ),
    "conditions_change_fast": _worst_case(
        "Outages carry over from one condition into another.",
        "Use the recommended method, or group by slower conditions.",
        concerns=lambda fit: not _OF_A_FORMULA(fit),
    ),
    "too_short_for_tail": _withheld(
        "The log has too few outages or bursts to show their tail.",
        _RECORD_LONGER,
        "The named method holds beyond the few outages of the log.",
        waived_by=Assumes.FAMILY,
    ),
    "unseen_long_outages": _margin(
        "The limit allows for long outages that a log of this length can miss.",
        _RECORD_LONGER,
        "Outages of a kind that the log never met do not outweigh those that it did.",
        waived_by=Assumes.FAMILY,
    ),
    "unseen_bursts": _margin(
        "The limit allows for bursts of failures that so short a log can miss.",
        _RECORD_LONGER,
        "The log did not fall between large bursts of failures.",
        waived_by=Assumes.FAMILY,
    ),
    "counting_too_low": _withheld(
        "The method misses the failures between two inspections.",
        "Use the recommended method.",
        limits=_RATE_TOO_LOW,
        concerns=_assuming(Assumes.NOTHING_UNSEEN | Assumes.CONSTANT_RATES),
    ),
    "missed_sequences": _withheld(
        "The method misses the failures between two inspections.",
        "Use the recommended method, or inspect more often.",
        limits=_RATE_TOO_LOW,
        concerns=_assuming(Assumes.SHAPE),
    ),
    "method_refuted": _guess(
        "The data contradict what the method assumes.", "Use the recommended method."
    ),
    "extrapolation": _guess(
        "A condition lies outside the data of the formula.",
        "Drive in that condition, or name the formula's method to accept it there.",
        "The formula holds outside its data.",
        waived_by=Assumes.FORMULA,
        concerns=_OF_A_FORMULA,
    ),
    "formula_pools": Finding(Effect.REFUSAL, remedy="Or leave out --formula."),
    "outdated_rates": _withheld(
        "The rates file takes the rates as constant without a test.",
        "Make it anew with lambdamu estimate.",
        "The named method holds, which the old rates file does not test.",
        waived_by=Assumes.FAMILY,
    ),
}

_COMPARISONS = {
    "steps_differ": _wider("The releases were inspected at different steps.", "Use the same step."),
    "few_drives": _wider("There are few drives to compare.", "Add drives, to either release."),
    "too_short_to_compare": _wider("A log is too short, or too sparse.", "Record longer."),
    "not_in_old_release": _wider("The old release lacks a condition.", "Drive it there too."),
    "old_rates_outdated": _wider("The old rates file is outdated.", "Give its logs instead."),
    "old_rows": _NOTE,
    "filters_differ": _assumed("The two filters pick drives of the same kind."),
    "same_logs": _withheld("Both releases have the same logs.", "Give the new release's own."),
    "not_in_new_release": _withheld(
        "The new release was not driven in every condition of the old one.",
        "Drive it there, or leave that condition out of both with --where.",
    ),
    "one_drive_each": _guess(
        "With one drive of each release, the routes may make the difference.",
        "Add drives, and name them with --run.",
    ),
    "criteria_differ": _guess(
        "The releases are judged by different criteria.", "Estimate both with the same one."
    ),
}

_MODELS = {
    **_notes("absorbing_states unreachable_states rates_vary no_first_failure not_resolved"),
    **_notes("no_conditional_risk no_elasticity invalid_points fits_held_fixed approximated"),
    **_notes("finite_duration rarely_seen asil_differs tolerance_unused qm_rate_assumed"),
    "out_of_operation": _NOTE,
    "from_the_model": _assumed("The caveats in the model file do not bear on the requirement."),
    "first_resolution": _assumed("The first resolution stands for the long run."),
    "proposed_probabilities": _assumed("The classes of ISO 26262 have the proposed probabilities."),
    "worst_age": _assumed("No unit in service is older than those observed."),
    "service_life": _assumed("The system is in service for no longer than --at."),
    "mixture": _wider(assumption="The conditions have the shares of time that --mix gives."),
    "spells_matter": _wider(
        "The answer depends on how long each condition lasts, which --mix does not say.",
        "Give the model a state for each condition, with the rates between them.",
    ),
    "no_loss": _wider("No node has a loss.", "Give one a loss."),
    "only_a_bound": _wider("A fitted rate is only a bound.", "Record longer, or more often."),
    "critical_is_left": _wider(
        "The chart can leave a critical state.", "Put the requirement on reach_max."
    ),
    "phases_seen": _wider(
        "A choice is made while an Erlang delay runs, so the best and worst are only bounded.",
        "Make that choice with weights or a guard.",
    ),
    "rate_rises": _wider("A hazard becomes more likely as the system ages.", _FOR_THE_LIFE),
    "beyond_longest_outage": _wider(
        "A deadline lies beyond the longest outage in the log.", _RECORD_LONGER
    ),
    "phase_type": _margin(
        "The times are approximated by phases.", "Let fewer such times interact, or simulate."
    ),
    "extrapolated": _withheld(
        "The answer rests on times that the log does not show.",
        _RECORD_LONGER,
        "The named method holds beyond the times in the log.",
        waived_by=Assumes.FAMILY,
    ),
    "outage_restarted": _withheld(
        "The model starts an outage anew, which forgets how long it has lasted.",
        "Enter that state by fixed delays only, or name a method in the transition.",
    ),
    "life_restarted": _withheld(
        "The model starts a life anew, which forgets the unit's age.",
        "Make the unit a component of its own; if it is replaced there, write method: envelope.",
    ),
    "missing_unit": _guess("A number in the model has no unit.", "Write its unit."),
    "rates_unused": _guess(
        "The model takes none of the rates.", "Make a transition fitted, or leave out --rates."
    ),
    "down_unreachable": _withheld(
        "A state that is down, has a loss or leads there can never be reached.",
        "Add the missing transition, or delete the state.",
    ),
    "no_mttf": _withheld(
        "The MTTF is infinite as some runs never fail, however many others do.",
        "Put the requirement on the unreliability, with --at.",
        quantities=("mttf",),
    ),
    "empty_long_run": _withheld(
        "The model comes to an end, and its long run leaves out what happens before.",
        "Put the requirement on an average over the mission, with --at.",
    ),
    "calendar_time": _withheld(
        "This quantity counts the time out of operation, in which nothing can fail.",
        "Put the requirement on the failure_frequency. If calendar time is meant, leave out "
        "operating: false.",
    ),
    "top_down": _guess(
        "A hazard is taken at its required rate, which is a budget and no evidence.",
        "Give it a column rate, a --model or --rates.",
    ),
    "short_window": _withheld("The loss is that of less than an hour.", "Leave out --at."),
    "long_window": _margin(
        "The loss is that of all the time of --at, and not of an hour.",
        "Leave out --at, or multiply the limit by its hours.",
        either_way=True,
    ),
    "ages_unknown": _withheld(
        "A hazard may become more likely with age, and nothing bounds it.",
        _FOR_THE_LIFE,
    ),
}

# What every pass on such results rests on. These never stand among the caveats.
_ALWAYS = {
    "typical_data": _assumed("The data are typical of service, and record every failure."),
    "model_as_written": _assumed("The model has every way to fail, and its own numbers are right."),
    "hazards_as_listed": _assumed("Every hazardous event is listed, with the right numbers."),
}

CATALOGUE = {
    **_READING,
    **_FRAMES,
    **_COUNTS_AND_LIVES,
    **_ESTIMATES,
    **{code: replace(finding, on_ratios=True) for code, finding in _COMPARISONS.items()},
    **_MODELS,
    **_ALWAYS,
}
_UNKNOWN = _withheld(
    "A caveat has a code that this release does not know.", "Upgrade lambdamu, or remove it."
)


def finding_of(code: str) -> Finding:
    """The catalogue's entry. A finding on the old release bears on the ratios alone."""
    if code in CATALOGUE or not code.startswith(OF_THE_OLD):
        return CATALOGUE.get(code, _UNKNOWN)
    finding = finding_of(code.removeprefix(OF_THE_OLD))
    if finding.effect is Effect.WORST_CASE:
        # If the old release is worse than it looks, the true ratios are only more favourable.
        finding = _NOTE
    reason = f"In the old release: {finding.reason}" if finding.reason else ""
    return replace(finding, reason=reason, limits={}, concerns=_NOTE.concerns, on_ratios=True)
