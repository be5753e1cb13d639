"""The conditions that a formula can be fitted to."""

from collections.abc import Sequence

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError
from lambdamu.core.results import Condition, Label, show_label
from lambdamu.fits.formula import Term, categorical_column


def usable_conditions(
    conditions: Sequence[Condition], observed: Flags, events: Floats, terms: Sequence[Term]
) -> tuple[list[int], dict[str, str]]:
    """Their positions, without those that lack a value and levels whose rate would be 0; and the
    caveats. `events` has a column for the failures, and one for any repairs.
    """
    complete = [i for i, condition in enumerate(conditions) if None not in condition.values()]
    usable, caveats = [i for i in complete if observed[i]], {}
    if len(complete) < len(conditions):
        caveats["empty_covariate"] = (
            "Rows with an empty value in a column of the formula are left out of it."
        )
    barren = _levels_without_events([conditions[i] for i in usable], events[usable], terms)
    usable = [i for i in usable if not any(conditions[i][name] == level for name, level in barren)]
    if barren:
        named = ", ".join(f"{name}={show_label(level)}" for name, level in barren)
        lacking = "failure" if events.shape[1] == 1 else "failure or no repair"
        caveats["level_without_failures"] = (
            f"No {lacking} was seen at {named}, so no finite rate ratio exists and those rows are "
            "left out of the formula. --by gives their bound."
        )
    if not usable or any(len({conditions[i][name] for i in usable}) < 2 for name, _ in barren):
        raise InputError(
            f"Too little is left to fit. {' '.join(caveats.values())}",
            "Use --by instead.",
            "--formula",
        )
    return usable, caveats


def _levels_without_events(
    conditions: Sequence[Condition], events: Floats, terms: Sequence[Term]
) -> list[tuple[str, Label]]:
    columns = [categorical_column(factor, conditions) for term in terms for factor in term]
    return [
        (name, level)
        for name in dict.fromkeys(filter(None, columns))
        for level in dict.fromkeys(condition[name] for condition in conditions)
        if not events[[condition[name] == level for condition in conditions]].sum(axis=0).all()
    ]
