"""The catalogue of findings: every caveat code, with its effect on a verdict.

The rule for an entry: if a requirement can pass wrongly under the default settings while the
finding holds, the finding is more than a note. A code that is missing here withholds the pass.

The function that makes an entry gives its effect:

    _notes        No requirement can pass wrongly because of these codes.
    _assumed      The data cannot test the sentence, so a pass lists it as an assumption.
    _wider        The confidence limits are already wider, or open, because of the finding.
    _worst_case   Only limits that include the worst case can give a pass.
    _margin       The limit is moved by a factor before it is judged.
    _withheld     No requirement that depends on the finding is met.
    _guess        The results may be off either way, so neither a pass nor a violation is shown.

In the last five, the first text says why a requirement is not shown, and the second what would show
it. A third text is the assumption that a pass lists if the user waives the finding by naming a
method. `Finding` explains the keywords.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from lambdamu.core.findings import Assumes, Doubt, Effect, Finding, assumed_by

if TYPE_CHECKING:
    from lambdamu.core.uncertainty import Fit

# In a comparison of two releases, the codes of findings on the old one have this prefix.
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
    """Entries for `codes`, which are separated by spaces, that have no effect on a verdict."""
    return dict.fromkeys(codes.split(), replace(_NOTE, **scope))


def _fits_assuming(assumption: Assumes) -> Callable[["Fit"], bool]:
    """A test of whether a fit makes all of the assumptions in `assumption`."""
    return lambda fit: assumption in assumed_by(fit)


def _is_per_encounter(fit: "Fit") -> bool:
    return fit.method == "encounters"


_has_formula = _fits_assuming(Assumes.FORMULA)
# If the estimated failure rate may be too low, its upper limit is in doubt; and the reverse.
_RATE_TOO_LOW = {"failure_rate": Doubt("high")}
_RATE_TOO_HIGH = {"failure_rate": Doubt("low")}
_RECORD_LONGER = (
    "Record longer, or accept a method's assumption by naming it: for constant rates, write "
    "mttr(panel) in a requirement, or method: panel in a model."
)
_GIVE_RATE_OVER_LIFE = (
    "Put the hazard's rate over the service life in a column named rate; solve --at computes it. "
    "With --latent, set --at to the service life, which must be 1,000 h or more."
)
_UNOBSERVED_IS_TYPICAL = "The time that was not observed is like the time that was."
_NO_BURSTS = "Failures come singly, not in bursts."

# Findings on how a log was read.
_READING = {
    **_notes("encoding_assumed stamps_unset spellings_merged spellings_differ named_twice"),
    **_notes("short_rows repeated_times merged_outages outage_still_open outage_without_start"),
    **_notes("empty_condition log_rotated rows_replaced counted_once state_guessed cannot_be_read"),
    **dict.fromkeys(
        ("gaps", "no_rows", "cut_off_rows", "other_lines", "unjudged_rows", "before_clock"),
        _assumed(_UNOBSERVED_IS_TYPICAL),
    ),
    "files_passed_over": _assumed("The files that were passed over hold no evidence."),
    "run_names_reused": _assumed(
        "Runs with the same name in several files are different drives, and not copies."
    ),
    "rows_sorted": _assumed(
        "The clock does not restart within a run, so sorting by time is right."
    ),
    "past_midnight": _assumed("No day is missing between the times of day."),
    "interval_disagrees": _assumed("--interval is right, and the log's clock is not."),
    "debounced": _assumed("The short sequences that debouncing relabels do not matter for safety."),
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
        "Every listed outage lies outside --window, so nothing shows that the list covers it.",
        "Correct --window, or extend it to an outage of the list.",
    ),
    "population_assumed": _withheld(
        "Units that never failed are missing, which overstates the failure rate.",
        "Give --population.",
        limits=_RATE_TOO_HIGH,
    ),
    "numbers_merged": _withheld(
        "Two spellings of one number count as one condition, but may name two releases.",
        "Spell them alike. If they mean different things, select one with --where and its "
        "spelling in 'quotes'.",
    ),
    "late_fields": _withheld(
        "Fields that first appear late in the log are not read.",
        "Put them in the first record, as null.",
    ),
    "empty_times": _withheld(
        "Rows without a time are left out, and may be the failures.",
        'Fill in their times, or leave them out with --where "not empty(COLUMN)".',
    ),
    "filter_hides_failures": _withheld(
        "The --where filter leaves out failures from their first row on, so they are not counted.",
        "Use --by or --bins instead. If those rows are not failures, add the filter to "
        "--failed-when too.",
    ),
    "unmatched_events": _withheld(
        "Some outages have an end and no start, so they are not counted.",
        "Add their starts, or leave these rows out with --where.",
    ),
    "empty_states": _worst_case(
        "Rows without a state may be failures.",
        'Say whether they are: give --failed-when "empty(COLUMN) or ...", or --where "not '
        'empty(COLUMN)".',
    ),
    "partly_judged": _worst_case(
        "Rows without a verdict for a channel may be its failures.",
        'Say whether they are: add "empty(COLUMN) or ..." to its criterion, or give --where "not '
        'empty(COLUMN)".',
    ),
    # The missing samples are rows without a state, and come back as empty_states.
    "silent": _NOTE,
    "server_warnings": _withheld(
        "The server says that its answer may be incomplete.",
        "Query it again. If the warning does not apply to these series, delete it from the file.",
    ),
    "channel_by_position": _guess(
        "A channel is identified only by its position in the file, so its sender is a guess.",
        "Give its channel group an acquisition name or a source, or export the channel alone.",
    ),
    "bad_rows": _worst_case("Damaged rows may be failures.", "Repair them, or delete them."),
    "verdicts_missing": _withheld(
        "Too many rows have no state.",
        'Say what a missing state means: give --failed-when "empty(COLUMN) or ...", or --where '
        '"not empty(COLUMN)".',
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

# Findings from judging a detector on recorded or simulated frames.
_FRAMES = {
    # These frames are in the store without a state, and come back as unjudged_rows.
    **_notes("lost_frame frame_mismatch unmarked fork off_lane stuck unreadable no_truth"),
    **_notes("no_prediction sparse_truth unlabelled_left_out labels_unused predictions_unused"),
    **_notes("folder_differs frames_missing video_shorter interval_differs verdicts_changed"),
    **_notes("cannot_pass too_few_pixels server_version fewer_vehicles fewer_walkers"),
    **_notes("detector_not_found masks_left_out"),
    "one_sided": _assumed(
        "Where the truth has only one edge of the lane, the other edge is detected correctly."
    ),
    "numbering_assumed": _assumed(
        "The labels number the frames of the video in the way that was assumed."
    ),
    "mixed_names": _assumed("The differently named images in a folder form one series."),
    "images_shared": _assumed("Runs that share images are not copies of each other."),
    **dict.fromkeys(
        ("pitch_differs", "lane_width_unusual"),
        _assumed("The camera and its mounting are as stated."),
    ),
    "interval_assumed": _guess(
        "A video is assumed to play in real time.", "Judge it again with --interval."
    ),
    "number_steps_differ": _guess(
        "One --interval is used for series of images that are numbered in different steps.",
        "Judge each kind of series with a separate command and its --interval.",
    ),
    "single_frames": _withheld(
        "Runs with only one labelled frame give a probability per frame, but no rate.",
        "Label consecutive frames, and keep single frames in a separate store.",
    ),
    "earlier_detector": _withheld(
        "Some runs in the store may have been judged with another detector.",
        "Drive the campaign into a new store.",
    ),
}

# Findings from matching object detections. What could make a requirement pass wrongly is refused
# there, or leaves empty cells in a log, which come back as empty_states.
_OBJECTS = {
    **_notes("sequences_missing sequences_unknown detections_end_early frames_shifted"),
    **_notes("boxes_without_area class_not_detected class_without_truth"),
}

# Findings on tables of failure counts, and on the lives of units that are not repaired.
_COUNTS_AND_LIVES = {
    **_notes("repeated_routes routes_without_time no_shape first_lives"),
    "envelope": replace(_NOTE, concerns=lambda fit: bool(fit.life_limits)),
    "simulated_time": _assumed(
        "An hour of simulated time is like an hour in service.",
        concerns=lambda fit: fit.exposure is None,
    ),
    **dict.fromkeys(
        ("routes_ended_early", "routes_never_began", "routes_missing"),
        _assumed(_UNOBSERVED_IS_TYPICAL),
    ),
    "entries_not_events": _assumed("Each entry in a list of infractions is one failure."),
    "new_at_first_row": _assumed("Each unit is new at its first row."),
    "never_repaired": _assumed("The failure rate does not depend on a unit's age."),
    "few_rows": _assumed("Failures come singly, and routes and vehicles do not differ."),
    "no_exposure": _wider("There is no exposure.", "Add rows with an exposure."),
    "rows_differ": _wider(concerns=lambda fit: not _has_formula(fit)),
    "formula_rows_differ": _wider(concerns=_has_formula),
    "family_contradicted": _wider(),
    "running_totals": _guess(
        "The rows may be running totals, and were added up as if they were not.",
        "Give their differences. If they are not totals, put the rows in another order.",
    ),
    "groups_unused": _guess(
        "An unused column may say how many units each row stands for.",
        "Give it as --count. If it is something else, delete or rename it.",
    ),
    "units_repeat": _guess(
        "Several rows may be inspections of one unit.",
        "Give each unit one row. If each row is a separate life, delete the column of names.",
    ),
    # Survivors that are missing only make the lives look shorter.
    "all_failed": _withheld(
        "Every unit counts as failed.", "Add the units that survived.", limits=_RATE_TOO_HIGH
    ),
    "exact_failures": _withheld(
        "Some failures are assumed to be dated exactly, but may have happened earlier.",
        "Fill in the age at which each unit was last seen working. If the age at failure is "
        "exact, repeat it there.",
    ),
    # The limits of the method envelope already allow for late entry.
    "late_entry": _withheld(
        "Few or no units were observed at some ages, so the fit only extrapolates to them.",
        "Add units that were observed from new, or name the family whose assumption you accept.",
        "The named family holds at the ages at which few or no units were observed.",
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

# Findings on estimated rates, and on the methods that gave them.
_ESTIMATES = {
    "fit_impossible": replace(_NOTE, concerns=lambda _: False, on_method="weibull"),
    "regression_widened": replace(_NOTE, concerns=lambda _: False, on_method="regression"),
    "renewal_regression": replace(_NOTE, concerns=_has_formula, on_method="regression"),
    "no_regression": replace(_NOTE, concerns=lambda _: False),
    **_notes("level_without_failures empty_covariate", concerns=_has_formula),
    **_notes("single_frame_flips constant_rate"),
    # A fit that either of these two refutes records that itself, and then method_refuted applies.
    "not_exponential": replace(_NOTE, concerns=_fits_assuming(Assumes.CONSTANT_RATES)),
    "dependent_sojourns": replace(_NOTE, concerns=lambda f: bool(assumed_by(f) & Assumes.FAMILY)),
    "failure_per_encounter": replace(_NOTE, concerns=_is_per_encounter),
    "no_sequences": _assumed("The objects are independent, but for neighbours in the log."),
    "encounters_split": _margin(
        "The margin adds up the conditions that one object passes through.",
        "Select one condition with --where, or leave out --by and --bins.",
        concerns=_is_per_encounter,
    ),
    "no_failures": _assumed(_NO_BURSTS),
    "few_failures": _assumed(_NO_BURSTS),
    "misjudged": _assumed(
        "Wrong verdicts are independent of each other, and no real kind of outage is as short as "
        "a wrong verdict."
    ),
    "independent_intervals": _assumed("The rates that were written by hand are right."),
    "untested_rates": _assumed(
        "Observation did not stop because of outages; this older rates file does not test that."
    ),
    "untested_gaps": _withheld(
        "This older rates file does not test whether the gaps in its logs hide outages.",
        "Make the file again with lambdamu estimate.",
    ),
    "runs_differ": _wider(),
    "transitions_not_seen": _wider(),
    "transitions_left_out": _withheld(
        "The model lacks transitions that the log does not rule out.",
        "Rule them out with --transitions and write the model again; or add them to the model, "
        "and give --rates.",
    ),
    "no_observed_time": _wider("No time was observed.", "Check --run, --where and --max-gap."),
    "never_operational": _wider("The function was never operational.", "Check --failed-when."),
    "no_repairs": _wider("No repair was seen.", "Record until the outages end."),
    "inspections_too_sparse": _wider(
        "The inspections are too sparse to determine the rates.", "Inspect more often."
    ),
    "formula_misfit": _wider(
        "The formula does not fit some of the conditions that it was fitted to.",
        "Use --by, or a formula that fits.",
        concerns=_has_formula,
    ),
    "observation_stops": _worst_case(
        "Observation stops during outages, so their lengths are unknown.",
        "Keep recording through each outage. In place of --where, use --by or --bins.",
    ),
    "observation_begins_failed": _worst_case(
        "Observation begins during outages more often than by chance.",
        "Write a row for every inspection, also during failures. If a start-up does not count as "
        "a failure, leave it out with --where.",
    ),
    "outages_broken": _worst_case(
        "Single good inspections break long outages into short ones.",
        "Say with --min-recovery how long a recovery must last; with 0s, one inspection is enough.",
    ),
    "quick_retries": _worst_case(
        "Inspections are more frequent during outages, so outages are found late and seem "
        "shorter than they are.",
        "Inspect just as often while the function is operational.",
    ),
    "unseen_between_looks": _margin(
        "The margin allows for short outages that fall between two good inspections.",
        "Inspect more often, or name the method panel.",
        "The named method holds for outages that are shorter than the time between inspections.",
        waived_by=Assumes.FAMILY,
    ),
    "conditions_change_fast": _worst_case(
        "Outages carry over from one condition into another.",
        "Use the recommended method, or group by conditions that change more slowly.",
        concerns=lambda fit: not _has_formula(fit),
    ),
    "too_short_for_tail": _withheld(
        "The log has too few outages or bursts to show the tail of their distribution.",
        _RECORD_LONGER,
        "The named method also holds for outages longer than the few in the log.",
        waived_by=Assumes.FAMILY,
    ),
    "unseen_long_outages": _margin(
        "The margin allows for long outages that a log of this length can miss.",
        _RECORD_LONGER,
        "Any rare kind of outage that the log has missed adds little to the failed time.",
        waived_by=Assumes.FAMILY,
    ),
    "unseen_bursts": _margin(
        "The margin allows for bursts of failures that so short a log can miss.",
        _RECORD_LONGER,
        "The log did not happen to fall between large bursts of failures.",
        waived_by=Assumes.FAMILY,
    ),
    "counting_too_low": _withheld(
        "The method misses failures that begin and end between two inspections.",
        "Use the recommended method.",
        limits=_RATE_TOO_LOW,
        concerns=_fits_assuming(Assumes.NOTHING_UNSEEN),
    ),
    "missed_sequences": _withheld(
        "The method misses failures that begin and end between two inspections.",
        "Use the recommended method, or inspect more often.",
        limits=_RATE_TOO_LOW,
        concerns=_fits_assuming(Assumes.SHAPE),
    ),
    "method_refuted": _guess(
        "The data contradict what the method assumes.", "Use the recommended method."
    ),
    "extrapolation": _guess(
        "A condition lies outside the data that the formula was fitted to.",
        "Drive in that condition, or name the formula's method to accept it there.",
        "The formula also holds outside the data that it was fitted to.",
        waived_by=Assumes.FORMULA,
        concerns=_has_formula,
    ),
    "formula_pools": Finding(Effect.REFUSAL, remedy="Or leave out --formula."),
    "outdated_rates": _withheld(
        "The rates file assumes constant rates, without a test.",
        "Make the file again with lambdamu estimate.",
        "The named method holds; the old rates file does not test that.",
        waived_by=Assumes.FAMILY,
    ),
}

# Findings on the comparison of two releases. They affect only the ratios between them.
_COMPARISONS = {
    "steps_differ": _wider("The releases were inspected at different steps.", "Use the same step."),
    "few_drives": _wider("There are few drives to compare.", "Add drives, to either release."),
    "too_short_to_compare": _wider("A log is too short, or too sparse.", "Record longer."),
    "not_in_old_release": _wider("The old release lacks a condition.", "Drive it there too."),
    "old_rates_outdated": _wider("The old rates file is outdated.", "Give its logs instead."),
    "old_rows": _NOTE,
    "filters_differ": _assumed(
        "The filters of the two releases select different drives of the same kind."
    ),
    "same_logs": _withheld(
        "Both releases have the same logs.", "Give logs that were recorded with the new release."
    ),
    "not_in_new_release": _withheld(
        "The new release was not driven in every condition of the old one.",
        "Drive it there, or leave that condition out of both with --where.",
    ),
    "one_drive_each": _guess(
        "With one drive of each release, a difference may be due to the routes.",
        "Add drives, and name them with --run.",
    ),
    "criteria_differ": _guess(
        "The releases are judged by different criteria.", "Estimate both with the same one."
    ),
}

# Findings on models and hazard analyses.
_MODELS = {
    **_notes("absorbing_states unreachable_states rates_vary no_first_failure not_resolved"),
    **_notes("no_conditional_risk no_elasticity invalid_points fits_held_fixed approximated"),
    **_notes("finite_duration rarely_seen asil_differs tolerance_unused qm_rate_assumed"),
    **_notes("out_of_operation tail_assumed"),
    "from_the_model": _assumed("The caveats in the model file do not bear on the requirement."),
    "first_resolution": _assumed(
        "The model's first level of resolution is representative of the long run."
    ),
    "proposed_probabilities": _assumed(
        "The proposed probabilities for the classes of ISO 26262 are right."
    ),
    "worst_age": _assumed("No unit in service is older than those observed."),
    "service_life": _assumed("The system is in service for no longer than --at."),
    "mixture": _wider(assumption="The conditions have the shares of time that --mix gives."),
    "spells_matter": _wider(
        "The answer depends on what --mix does not say: how long each condition lasts, or whether "
        "the shares include time out of operation.",
        "Give the model a state for each condition, with the rates between them.",
    ),
    "no_loss": _wider("No node has a loss.", "Give at least one node a loss."),
    "only_a_bound": _wider("A fitted rate is only a bound.", "Record longer, or more often."),
    "critical_is_left": _wider(
        "The chart can leave a critical state.", "Put the requirement on reach_max."
    ),
    "phases_seen": _wider(
        "A choice is made while an Erlang delay runs, so the best and worst case are only bounded.",
        "Make that choice with weights or a guard.",
    ),
    "rate_rises": _wider("A hazard becomes more likely as the system ages.", _GIVE_RATE_OVER_LIFE),
    "beyond_longest_outage": _wider(
        "A deadline lies beyond the longest outage in the log.", _RECORD_LONGER
    ),
    "phase_type": _margin(
        "Times that are not exponential are approximated by exponential phases.",
        "Let fewer such times interact, or simulate.",
    ),
    "extrapolated": _withheld(
        "The answer depends on times beyond those that the log shows.",
        _RECORD_LONGER,
        "The named method holds beyond the times in the log.",
        waived_by=Assumes.FAMILY,
    ),
    "outage_restarted": _withheld(
        "The model restarts the time to repair during an outage, and so forgets how long the "
        "outage has lasted.",
        "Enter that state by fixed delays only, or name a method in the transition.",
    ),
    "life_restarted": _withheld(
        "The model restarts a unit's life, and so forgets the unit's age.",
        "Make the unit a separate component. If it really is replaced there, write method: "
        "envelope.",
    ),
    "independence_tested": _margin(
        "The channels failed together more than independence predicts, perhaps by chance.",
        "Record longer.",
        "The channels fail independently, which their log does not contradict. Their clocks agree.",
    ),
    "channels_dependent": _withheld(
        "The model takes channels as independent, and their log contradicts that.",
        "Estimate them with --channel, and start from the model of --model-out; or add a component "
        "that is fitted to their pair, and read it wherever both are read, as in down.",
    ),
    "encounters_shared": _withheld(
        "The model gives two channels separate encounters with the same objects.",
        "Fit one transition to their pair or to the system, from an estimate with --channel.",
    ),
    "demand_rate_unused": _guess(
        "The model has a demand_rate, and takes rates per time.",
        "Estimate with --encounters, or from counts of demands; or take demand_rate out.",
    ),
    "independence_untested": _withheld(
        "The model takes two estimates of one log as independent, and the log was not asked.",
        "Estimate both channels at once, with --channel.",
    ),
    "missing_unit": _guess("A number in the model has no unit.", "Write its unit."),
    "rates_unused": _guess(
        "The model does not use the given rates.", "Make a transition fitted, or leave out --rates."
    ),
    "down_unreachable": _withheld(
        "A state that is down or has a loss, or that leads to such a state, can never be reached.",
        "Add the missing transition, or delete the state.",
    ),
    "no_mttf": _withheld(
        "The MTTF is infinite because some runs never fail, however many others do.",
        "Put the requirement on the unreliability, with --at.",
        quantities=("mttf",),
    ),
    "empty_long_run": _withheld(
        "The model ends in states that it never leaves, so its long run omits what happens before.",
        "Put the requirement on an average over the mission, with --at.",
    ),
    "calendar_time": _withheld(
        "This quantity counts the time out of operation, in which nothing can fail.",
        "Put the requirement on the failure_frequency. If calendar time is meant, leave out "
        "operating: false.",
    ),
    "top_down": _guess(
        "A hazard is assumed to have its required rate, which is a budget and not evidence.",
        "Give its rate in a column named rate, or give --model or --rates.",
    ),
    "short_window": _withheld(
        "--at is under an hour, so the loss is less than that of an hour.", "Leave out --at."
    ),
    "long_window": _margin(
        "The loss is for the whole time given by --at, and not for one hour.",
        "Leave out --at, or multiply the limit by its hours.",
        either_way=True,
    ),
    "condition_not_fitted": _withheld(
        "A hazard's row names a condition that its rates pool over, or are not for.",
        "Estimate with --by for each column of the row's condition.",
    ),
    "ages_unknown": _withheld(
        "A hazard may become more likely with age, and nothing bounds that rise.",
        _GIVE_RATE_OVER_LIFE,
    ),
}

# The assumptions of every pass on data, on a model or on a hazard table. They are never caveats.
_ALWAYS = {
    "typical_data": _assumed("The data are typical of service, and record every failure."),
    "model_as_written": _assumed("The model has every way to fail, and its own numbers are right."),
    "independence_assumed": _assumed(
        "The fitted channels fail independently; this is untested, as no log shows them together."
    ),
    "hazards_as_listed": _assumed("Every hazardous event is listed, with the right numbers."),
}

CATALOGUE = {
    **_READING,
    **_FRAMES,
    **_OBJECTS,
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
    """Look up the entry of `code`. A finding on the old release affects only the ratios."""
    if code in CATALOGUE or not code.startswith(OF_THE_OLD):
        return CATALOGUE.get(code, _UNKNOWN)
    finding = finding_of(code.removeprefix(OF_THE_OLD))
    if finding.effect is Effect.WORST_CASE:
        # If the old release is worse than it looks, the true ratios are only more favourable.
        finding = _NOTE
    reason = f"In the old release: {finding.reason}" if finding.reason else ""
    return replace(finding, reason=reason, limits={}, concerns=_NOTE.concerns, on_ratios=True)
