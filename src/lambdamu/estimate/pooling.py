"""Warn if an estimate pools the runs of different campaigns or detectors.

Runs that were harvested or judged name the campaign and the detector that produced them. A rate
that is pooled over several of these need not hold for any one, so both caveats withhold a pass.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from lambdamu.core.errors import InputError, listed
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.results import Caveat, Condition, Label
from lambdamu.estimate.sequences.from_logs import read_timeline
from lambdamu.estimate.sequences.reducing import LogsRead
from lambdamu.estimate.table import RatesRequest
from lambdamu.fits.formula import variables_of
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR

# The campaign and the detector of a run.
_Origin = tuple[Label, ...]


def pooling_caveats(
    sources: Sequence[Source],
    options: ReadingOptions,
    request: RatesRequest,
    read: LogsRead,
    scheduler: str | None,
) -> list[Caveat]:
    """A caveat for each condition in which runs of several origins are pooled.

    If the logs have several origins, they are read once more, to see which of those --by and
    --where keep apart.
    """
    all_origins = set(read.makers.values())
    if len(all_origins) < 2:
        return []
    with_origin = [sources[number] for number in read.makers]
    columns = [*request.by, CAMPAIGN, DETECTOR]
    try:
        timeline, _ = read_timeline(with_origin, options, columns, scheduler, request.bins)
    except InputError:
        # Only the logs without an origin have a column of --by, or rows that --where keeps.
        return _caveat_if_pooled(all_origins, {})
    origins_by_levels = defaultdict[tuple[Label, ...], set[_Origin]](set)
    is_observed = timeline.spans.state >= OPERATIONAL
    for code in np.unique(timeline.spans.condition[is_observed]):
        *levels, campaign, detector = timeline.conditions[code]
        origins_by_levels[tuple(levels)].add((campaign, detector))
    if request.terms:
        # A formula is fitted to all conditions at once.
        variables = [name.casefold() for name in variables_of(request.terms)]
        return _caveat_if_pooled(set().union(*origins_by_levels.values()), {}, variables)
    caveats = []
    for levels, origins in origins_by_levels.items():
        caveats += _caveat_if_pooled(origins, dict(zip(request.by, levels, strict=True)))
    return caveats


def _caveat_if_pooled(
    origins: set[_Origin], condition: Condition, formula_variables: Sequence[str] = ()
) -> list[Caveat]:
    """One caveat on several detectors, or else on several campaigns, or none.

    A column that is a variable of the formula is not pooled.
    """
    campaigns, detectors = (sorted(set(map(str, names))) for names in zip(*origins, strict=True))
    for code, column, names in (
        ("detectors_pooled", DETECTOR, detectors),
        ("campaigns_pooled", CAMPAIGN, campaigns),
    ):
        if len(names) > 1 and column not in formula_variables:
            remedy = f"Add {column} to the formula" if formula_variables else f"Add --by {column}"
            message = (
                f"The runs of {len(names)} {column}s are pooled ({listed(names, 4)}), and the "
                f"result need not hold for any of them. {remedy}, or keep one with --where."
            )
            return [Caveat(code, message, condition)]
    return []
