"""From a hazard analysis, or an accident network, to the expected loss."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar

from lambdamu.api.logs import resolve
from lambdamu.api.models import ModelLike, Time, fitted_rates, set_up
from lambdamu.api.rates import RatesLike, loaded
from lambdamu.api.results import several
from lambdamu.api.settings import takes_settings
from lambdamu.api.solve import Solution
from lambdamu.core.asil import HazardousEvent
from lambdamu.core.documents import as_document
from lambdamu.core.errors import InputError
from lambdamu.core.files import PathLike
from lambdamu.core.results import Input, Verdict, make_row
from lambdamu.core.units import HOUR_S, RATE, check_result_unit, parse_time
from lambdamu.ingest.formats import open_table
from lambdamu.ingest.hazard_table import read_events
from lambdamu.ingest.watching import watching
from lambdamu.report import method_notes
from lambdamu.report.drawing import Drawn
from lambdamu.report.hazards.figures import hara_figures
from lambdamu.report.hazards.sheets import hara_sheets
from lambdamu.report.sheets import Sheet
from lambdamu.report.verdicts import verdict_sheets
from lambdamu.safety.hazards.assessment import (
    EXPECTED_LOSS,
    Assessed,
    HazardEvidence,
    assess_events,
    assess_network,
)
from lambdamu.safety.hazards.assumptions import read_assumptions
from lambdamu.safety.hazards.hazard_probability import condition_columns
from lambdamu.safety.hazards.network import (
    Network,
    is_network,
)
from lambdamu.safety.requirements import parse_requirement
from lambdamu.safety.verdict import decide

# The allowed rates give the target itself, but for rounding.
_ROUNDING = 1 + 1e-12


@dataclass(frozen=True, kw_only=True, repr=False)
class Assessment(Solution):
    """ASILs and expected losses. A `hazard` or `situation` of None is the total.

    `against_target` is the verdict on the target, which is no requirement and sets no exit code.
    """

    rows_read: Mapping[str, int] = field(default_factory=dict)
    against_target: Verdict | None = None
    _events: Sequence[HazardousEvent] = ()
    _network: Network | None = None

    _METHOD: ClassVar = method_notes.HARA
    _KEYS: ClassVar = ("quantity", "hazard", "situation", "value", "low", "high", "unit")
    _OPTIONAL_KEYS: ClassVar = ("state",)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        verdict = self.against_target and asdict(self.against_target)
        return super().to_dict() | {"against_target": verdict}

    def _drawn(self) -> Drawn:
        return hara_figures(self, self._events), []

    def _sheets(self) -> list[Sheet]:
        assert self.against_target is not None
        return hara_sheets(self, self.against_target) + verdict_sheets(self.requirements)


@takes_settings
def hara(
    table: Any,
    *,
    model: ModelLike | None = None,
    rates: RatesLike = None,
    at: Time = "1 h",
    form: str = "severity",
    assumptions: PathLike | Mapping[str, Any] | None = None,
    target: float = 1e-8,
    require: str | Sequence[str] = (),
    given: Mapping[str, str] | None = None,
    unit: str = "h",
    latent: bool = False,
    **reading: Any,
) -> Assessment:
    """Assess hazardous events (a file or DataFrame), or a network (YAML or a dictionary).

    Hazards get their chance to begin within `at` from `model`, or `rates`, or else their required
    rates; if they are `latent` faults, their chance to be present then.
    `form` is "severity" or "accident", `target` is per hour, and `given` is a network's evidence.
    """
    unit = check_result_unit(unit)
    time_s = parse_time(at, "--at", unit)
    if form not in ("severity", "accident") or not 0 < target < math.inf or time_s == 0:
        raise InputError(
            "--form must be severity or accident, and --target and --at above 0.", "Correct it."
        )
    requirements = [parse_requirement(text, [EXPECTED_LOSS], unit) for text in several(require)]
    within_target = replace(
        parse_requirement(f"expected_loss <= {target:g}/h", [EXPECTED_LOSS], unit),
        limit=target * _ROUNDING / HOUR_S,
    )
    if is_network(table):
        if model or rates or assumptions or latent:
            raise InputError(
                "A network has its own probabilities.",
                "Leave out --model, --rates, --assumptions and --latent.",
            )
        document = as_document(table, "network")
        assessed = assess_network(document, given or {}, unit)
        record = Assessment(rows=(), inputs=(Input(document.name, document.sha256),))
    elif given:
        raise InputError("is for a network, and this is a table.", "Leave it out.", "--given")
    else:
        assessed, record = _from_table(
            table, reading, model, rates, assumptions, time_s, form, target, unit, latent
        )
    return replace(
        record,
        rows=(assessed.total, make_row("target", target / HOUR_S, RATE, unit), *assessed.rows),
        caveats=(*record.caveats, *assessed.caveats),
        settings={"unit": unit, "target": target, "given": dict(given or {}), **record.settings},
        requirements=tuple(decide(own, [assessed.result(unit)]) for own in requirements),
        against_target=decide(within_target, [assessed.result(unit)]),
        _network=assessed.network,
    )


def _from_table(
    table: Any,
    reading: Mapping[str, Any],
    model: ModelLike | None,
    rates: RatesLike,
    own_numbers: PathLike | Mapping[str, Any] | None,
    time_s: float,
    form: str,
    target: float,
    unit: str,
    latent: bool,
) -> tuple[Assessed, Assessment]:
    """Read all inputs and assess them; with the record of what was read."""
    (source, *others), options, passed_over = resolve(table, reading)
    if others:
        raise InputError("A hazard analysis is one table.", "Name one file.", str(table))
    rates = loaded(rates)
    fitted = fitted_rates(rates)
    with watching([source]):
        opened = open_table(source, options)
        events, ledger = read_events(opened, condition_columns(fitted.fits if fitted else ()))
        table_read = Input(source.name, source.sha256(), opened.description)
    document = as_document(own_numbers or {}, "assumptions")
    assumptions = read_assumptions(document)
    evidence, evidence_files = (
        HazardEvidence(time_s, fitted, latent=latent),
        fitted.inputs if fitted else (),
    )
    if model:
        setup = set_up(model, rates=rates, unit=unit)
        evidence = HazardEvidence(time_s, fitted, setup.studies, setup.caveats, latent)
        evidence_files = setup.inputs
    assessed = assess_events(events, evidence, assumptions, form == "accident", target, unit)
    return assessed, Assessment(
        rows=(),
        caveats=(*passed_over.caveats(), *ledger.caveats()),
        inputs=(
            table_read,
            *([Input(document.name, document.sha256)] if document.sha256 else []),
            *(Input(read.path, read.sha256) for read in evidence_files),
        ),
        settings={
            "form": form,
            "latent": latent,
            "hazards_from": evidence.describe(),
            "assumptions": assumptions.given.model_dump(exclude_defaults=True),
        },
        rows_read=ledger.totals(),
        _events=events,
    )
