"""A model with its rates and settings: the quantities it gives, and their uncertainty."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lambdamu.core.arrays import Flags, Floats
from lambdamu.core.errors import InputError, NoTrustworthyAnswer, choose_from, quoted
from lambdamu.core.results import Condition, Interval
from lambdamu.core.uncertainty import Fit, Values, carry
from lambdamu.core.units import show_time
from lambdamu.markov.system import Shares, System
from lambdamu.models.chart_system import ChartSystem
from lambdamu.models.definition import Definition
from lambdamu.models.fitted import Feed

POWERS = {"mttf": 1, "failure_frequency": -1, "expected_loss": -1}
CHANCES = ("probability", "unavailability", "unreliability", "reach_max", "reach_min")
_KEPT = "kept"


class Key(NamedTuple):
    """A quantity; for one state or in total; at a time or in the long run."""

    quantity: str
    state: str | None = None
    time_s: float | None = None


class Finding(NamedTuple):
    """A quantity's value in seconds. Without `uncertain`, it has no limits rather than open
    ones.
    """

    key: Key
    interval: Interval
    condition: Condition
    uncertain: bool = False


@dataclass(frozen=True)
class Study:
    """`feeds` has the share of time under each condition; most studies have just one."""

    definition: Definition
    feeds: Sequence[tuple[Feed, float]]
    fits: Sequence[Fit]
    changes: Mapping[str, float]
    given_not: Sequence[str] = ()
    condition: Condition = field(default_factory=dict)
    # For a caller that asks for the same keys many times.
    remembered: dict[object, Floats] = field(default_factory=dict)
    _central: dict[int, System | ChartSystem] = field(default_factory=dict)

    @property
    def fits_used(self) -> list[int]:
        """The positions of the fits that it draws on."""
        return sorted({fit for feed, _ in self.feeds for fit in feed.fits_used})

    @property
    def centres(self) -> dict[int, Values]:
        """The middle of each fit."""
        return {position: dict(self.fits[position].centre) for position in self.fits_used}

    def keys(self, times_s: Sequence[float]) -> list[Key]:
        """All that the model can say."""
        model, keys = self.definition, []
        for time_s in (None, *times_s)[0 if model.has_long_run else 1 :]:
            keys += [Key(q, None, time_s) for q in ("reach_max", "reach_min") if model.chart]
            if model.has_down:
                own = ["failure_frequency", "mttf"] if time_s is None else ["unreliability"]
                keys += [Key(quantity, None, time_s) for quantity in ("unavailability", *own)]
            if model.has_loss:
                keys += [Key("risk", state, time_s) for state in (None, *model.state_names)]
            keys += [Key("probability", state, time_s) for state in model.state_names]
        if not keys:
            raise InputError("This model has answers only at a time.", "Add --at 1h, say.")
        return keys

    def parameter_values(
        self, feed: Feed, points: Mapping[int, Values], factors: Mapping[str, float] = {}
    ) -> Values:
        """All parameters under one condition, with some multiplied by `factors`."""
        changes = feed.values(points) | dict(self.changes)
        if factors:
            base = self.definition.parameters.values(changes)
            changes |= {
                name: base[name] * factor for name, factor in factors.items() if name in base
            }
        return self.definition.parameters.values(changes)

    def system(
        self, feed: Feed, points: Mapping[int, Values], factors: Mapping[str, float] = {}
    ) -> System | ChartSystem:
        """The model with those parameters. The one at the centre is kept, with all that it
        has solved.
        """
        central = not factors and points == self.centres
        if central and id(feed) in self._central:
            return self._central[id(feed)]
        system = self.definition.system(
            feed.durations, self.parameter_values(feed, points, factors)
        )
        return self._central.setdefault(id(feed), system) if central else system

    def refuse_bounds(self) -> None:
        """Stop if a fitted rate has no value."""
        for feed, _ in self.feeds:
            for name, (position, key, _) in feed.sources.items():
                if any(s.bound and key in s.points[0] for s in self.fits[position].spreads):
                    raise InputError(
                        f"The rates give only a bound for {name}, and this needs a value.",
                        "Use solve, or name another method in the fitted transition.",
                    )

    def values(
        self,
        keys: Sequence[Key],
        factors: Mapping[str, float] = {},
        points: Mapping[int, Values] | None = None,
        known: dict[object, Floats] | None = None,
    ) -> Floats:
        """The quantities at `points` of the fits, by default their centres."""
        points, known = points or self.centres, {} if known is None else known
        risks = [i for i, key in enumerate(keys) if key.quantity == "risk"]
        asked = [*keys, *(Key(_KEPT, None, keys[i].time_s) for i in risks)]
        parts = []
        for number, (feed, _) in enumerate(self.feeds):
            same = (number, *feed.values(points).values())
            if same not in known:
                known[same] = _measure(self.system(feed, points, factors), asked, self.set_aside())
            parts.append(known[same])
        weights, found = np.array([weight for _, weight in self.feeds]), parts[0].copy()
        with np.errstate(all="ignore"):
            if len(parts) > 1:
                is_time = np.array([key.quantity == "mttf" for key in asked])
                found = np.where(is_time, 1 / (weights @ (1 / np.array(parts))), weights @ parts)
            if self.given_not:
                found[risks] = np.where(
                    found[len(keys) :] == 0, np.inf, found[risks] / found[len(keys) :]
                )
        return found[: len(keys)]

    def findings(self, keys: Sequence[Key], factors: Mapping[str, float] = {}) -> list[Finding]:
        """The quantities with the limits that the fits' uncertainty gives them."""
        used, known = self.fits_used, dict[object, Floats]()
        unresolved = np.zeros(len(keys), bool)

        def evaluate(points: list[Values]) -> Floats:
            found = self.values(keys, factors, dict(zip(used, points, strict=True)), known)
            unresolved[np.isnan(found)] = True
            return found

        chance = np.array([key.quantity in CHANCES for key in keys])
        if used:
            table = np.array(carry(evaluate, [self.fits[position] for position in used], chance))
        else:
            table = np.array([evaluate([]), *np.full((2, len(keys)), np.nan)])
        table[:, unresolved] = np.nan
        table[:, chance] = np.minimum(table[:, chance], 1)
        for key, failed in zip(keys, unresolved, strict=True):
            # A first failure that is out of reach comes with its own caveat.
            excused = (
                key.quantity in ("mttf", "unreliability") and self.definition.subsystems[0].name
            )
            if failed and ((key.state is None and not excused) or len(keys) == 1):
                raise unresolved_error(key)
        undefined = np.isinf(table[0]) & np.array([key.quantity == "risk" for key in keys])
        table[:, undefined] = np.nan
        return [
            Finding(key, Interval(*numbers), self.condition, bool(used))
            for key, numbers in zip(keys, table.T.tolist(), strict=True)
        ]

    def set_aside(self) -> Flags:
        """The states of --given-not."""
        names = self.definition.state_names
        for state in self.given_not:
            if state not in names:
                raise InputError(
                    f"{quoted(state)} is not a state.",
                    choose_from(state, names, "states"),
                    "--given-not",
                )
        return np.array([name in self.given_not for name in names])


def unresolved_error(key: Key) -> NoTrustworthyAnswer:
    """The refusal of a value over time that did not settle."""
    return NoTrustworthyAnswer(
        f"The {key.quantity} at {show_time(key.time_s or 0)} cannot be computed to 1e-4: the model "
        "changes too abruptly around that time, or repeats too regularly until then.",
        "Ask for an earlier or slightly different time, or use lambdamu simulate.",
    )


def _measure(system: System | ChartSystem, keys: Sequence[Key], set_aside: Flags) -> Floats:
    if isinstance(system, ChartSystem):
        return np.array([system.reach(k.time_s or 0, k.quantity == "reach_max") for k in keys])
    shares: dict[float | None, Shares] = {}
    index = {name: i for i, name in enumerate(system.names)}

    def value(quantity: str, state: str | None, time_s: float | None) -> float:
        if quantity == "mttf":
            return system.mttf_s()
        if quantity == "failure_frequency":
            return system.failure_frequency_per_s()
        if quantity == "unreliability":
            return system.unreliability(math.inf if time_s is None else time_s)
        if time_s not in shares:
            shares[time_s] = system.shares(time_s, set_aside)
        found = shares[time_s]
        if state is None:
            return {"unavailability": found.down, "risk": found.loss, _KEPT: found.kept}[quantity]
        return float((found.loss_by_state if quantity == "risk" else found.states)[index[state]])

    return np.array([value(*key) for key in keys])
