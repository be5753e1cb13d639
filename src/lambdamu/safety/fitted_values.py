"""The numbers that a study's fitted transitions take from the rates, with their limits."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Floats
from lambdamu.core.results import Interval, Row, make_row
from lambdamu.core.uncertainty import Values, carry
from lambdamu.models.fitted.feeds import Feed, FittedEdge
from lambdamu.safety.study import Study


class FittedValue(NamedTuple):
    """A transition under one condition, and a row for each parameter of its fit."""

    source: FittedEdge
    rows: Sequence[Row]


def fitted_values(study: Study, unit: str) -> Iterator[FittedValue]:
    """Where the name of a parameter has its unit, as `rate_per_km` does, its row has none."""
    for feed, _ in study.feeds:
        for source in feed.edges:
            prefix, rows = f"{source.edge.label}.", []
            for name, (_, _, power) in feed.sources.items():
                if name.startswith(prefix) and name not in feed.internal:
                    found = carry(partial(_parameter, feed, name), [source.fit], False)
                    interval = Interval(*(own.item() for own in found))
                    rows.append(make_row(name.removeprefix(prefix), interval, power, unit))
            yield FittedValue(source, rows)


def _parameter(feed: Feed, name: str, points: list[Values]) -> Floats:
    (point,) = points
    return np.array([feed.value(name, point)])
