"""Whether an estimate pools the runs of different campaigns or detectors."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from lambdamu.core.errors import InputError, listed
from lambdamu.core.labels import OPERATIONAL
from lambdamu.core.results import Caveat, Condition, Label
from lambdamu.estimate.sequences.from_logs import read_timeline
from lambdamu.estimate.sequences.reduce_logs import LogsRead
from lambdamu.estimate.table import RatesRequest
from lambdamu.fits.formula import variables_of
from lambdamu.ingest.options import ReadingOptions
from lambdamu.ingest.source import Source
from lambdamu.ingest.vocabulary import CAMPAIGN, DETECTOR


def pooling_caveats(
    sources: Sequence[Source],
    options: ReadingOptions,
    request: RatesRequest,
    read: LogsRead,
    scheduler: str | None,
) -> list[Caveat]:
    """Runs that differ are read once more, to see which of them --by and --where leave pooled."""
    if len(all_makers := set(read.makers.values())) < 2:
        return []
    made, columns = [sources[number] for number in read.makers], [*request.by, CAMPAIGN, DETECTOR]
    try:
        timeline, _ = read_timeline(made, options, columns, scheduler, request.bins)
    except InputError:
        # Only other logs have a column of --by, or rows that are kept.
        return _caveats(all_makers, {})
    makers = defaultdict[tuple[Label, ...], set[tuple[Label, ...]]](set)
    for code in np.unique(timeline.spans.condition[timeline.spans.state >= OPERATIONAL]):
        *labels, campaign, detector = timeline.conditions[code]
        makers[tuple(labels)].add((campaign, detector))
    if request.terms:
        # A formula is fitted to all conditions at once.
        terms = [name.casefold() for name in variables_of(request.terms)]
        return _caveats(set().union(*makers.values()), {}, terms)
    return [
        caveat
        for labels, own in makers.items()
        for caveat in _caveats(own, dict(zip(request.by, labels, strict=True)))
    ]


def _caveats(
    makers: set[tuple[Label, ...]], condition: Condition, terms: Sequence[str] = ()
) -> list[Caveat]:
    campaigns, detectors = (sorted(set(map(str, own))) for own in zip(*makers, strict=True))
    # A name without a hash is from an earlier release, and may be of the same code.
    distinct = [d for d in detectors if not any(other.startswith(f"{d}@") for other in detectors)]
    pooled = [
        (column, names)
        for column, names in ((DETECTOR, detectors), (CAMPAIGN, campaigns))
        if len(names) > 1 and column not in terms
    ]
    if not pooled:
        return []
    column, names = pooled[0]
    remedy = f"Add {column} to the formula" if terms else f"Add --by {column}"
    message = (
        f"The runs of {len(names)} {column}s are pooled ({listed(names, 4)}), and the result need "
        f"not hold for any of them. {remedy}, or keep one with --where."
    )
    code = "detectors_pooled" if column == DETECTOR and len(distinct) > 1 else "campaigns_pooled"
    return [Caveat(code, message, condition)]
