"""`hara`: the ASILs and the expected loss of a hazard analysis, or of an accident network."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import PurePath
from typing import Any, ClassVar

from lambdamu.api.analyses import Solution
from lambdamu.api.arguments import checks_types
from lambdamu.api.logs import reading_logs
from lambdamu.api.models import ModelLike, Time, basis_of_rates, fitted_rates, set_up
from lambdamu.api.rates import NamedRatesLike, Rates, as_named_rates
from lambdamu.api.results import several
from lambdamu.core.documents import Document, as_document
from lambdamu.core.errors import InputError, quoted
from lambdamu.core.files import PathLike
from lambdamu.core.results import Caveat, Input, Verdict, gravest_first, make_row
from lambdamu.core.units import HOUR_S, RATE, check_result_unit, parse_time, seconds_per
from lambdamu.ingest.formats import open_table
from lambdamu.ingest.hazard_table import read_events
from lambdamu.models.fitted.sources import UNNAMED
from lambdamu.report import method_notes
from lambdamu.report.diagrams.rendering import diagram_figures
from lambdamu.report.drawing import Drawn
from lambdamu.report.hazard_analysis import (
    brief_hara_sheets,
    event_sheet,
    hara_figures,
    hara_verdict_sheets,
    hazard_sheet,
    node_sheet,
    subsystem_sheet,
)
from lambdamu.report.hazard_record import table_record
from lambdamu.report.network_record import NETWORK_KEY, network_record, network_sketch
from lambdamu.report.screen import main_caveats
from lambdamu.report.sheets import Contents, Sheet, non_empty, show_number
from lambdamu.safety.hazards.assessment import (
    EXPECTED_LOSS,
    Assessed,
    EventTrace,
    assess_events,
    assess_network,
)
from lambdamu.safety.hazards.expected_loss import Assumptions, read_assumptions
from lambdamu.safety.hazards.hazard_probability import HazardEvidence
from lambdamu.safety.hazards.matching import condition_columns
from lambdamu.safety.hazards.network import Network, is_network
from lambdamu.safety.requirements import parse_requirement
from lambdamu.safety.verdict import decide

# At the allowed rates the loss equals the target but for rounding, and must count as within it.
_ROUNDING = 1 + 1e-12


@dataclass(frozen=True, kw_only=True, repr=False)
class Assessment(Solution):
    """The ASILs and expected losses. A row whose `hazard` or `situation` is None is a total.

    Attributes
    ----------
    rows_read : mapping
        The numbers of all rows in the table, of those used, and of the others by reason.
    against_target : Verdict
        The verdict on the target. The target is no requirement: it changes neither `met` nor the
        exit code. It does count in `verdict`.
    """

    rows_read: Mapping[str, int] = field(default_factory=dict)
    against_target: Verdict | None = None
    _traces: Sequence[EventTrace] = ()
    _network: Network | None = None
    # What went in: a network's file; or the assumptions on a table, and any rates that it took.
    _network_file: Document | None = field(default=None, compare=False)
    _assumptions: Assumptions | None = field(default=None, compare=False)
    _rates: Rates | None = field(default=None, compare=False)

    _METHOD: ClassVar = method_notes.HARA
    _KEYS: ClassVar = ("quantity", "hazard", "situation", "value", "low", "high", "unit")
    _OPTIONAL_KEYS: ClassVar = ("state",)

    @property
    def verdict(self) -> str:
        """The gravest verdict on the target and the requirements: violated, not shown or met."""
        assert self.against_target is not None
        return gravest_first([self.against_target, *self.requirements])[0].verdict

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        against_target = self.against_target and asdict(self.against_target)
        return super().to_dict() | {"verdict": self.verdict, "against_target": against_target}

    def _method(self) -> tuple[str, str]:
        title, method = method_notes.NETWORK if self._network_file else self._METHOD
        if self._studies:
            method += f" {self._studies[0].kind.METHOD or method_notes.SOLVE[1]}"
        name = self.settings.get("name") or PurePath(self.inputs[0].path).name
        return f"{title}: {name}", method

    def _result_figures(self) -> Drawn:
        return hara_figures(self, [trace.event for trace in self._traces]), []

    def _diagrams(self) -> Drawn:
        if self._network_file and self._network:
            return diagram_figures([network_sketch(self._network)], {})
        return super()._diagrams()

    def _verdict_sheets(self) -> list[Sheet]:
        assert self.against_target is not None
        return hara_verdict_sheets(self, self.against_target, self.requirements)

    def _part_sheets(self) -> list[Sheet]:
        parts = [hazard_sheet(self), subsystem_sheet(self), event_sheet(self), node_sheet(self)]
        return non_empty(parts)

    def _sheets(self) -> list[Sheet]:
        return self._verdict_sheets() + self._part_sheets()

    def _brief(self) -> list[Sheet]:
        caveats = self._caveats_on_brief()
        return brief_hara_sheets(self._verdict_sheets(), self._part_sheets(), caveats)

    def _caveats_on_brief(self) -> Sequence[Caveat]:
        """Leave out the margins that the target's verdict has not used, as for a requirement."""
        assert self.against_target is not None
        return main_caveats(self.caveats, [self.against_target, *self.requirements])

    def _contents(self) -> Contents:
        """Add the record of what went in, before that of any model."""
        contents = super()._contents()
        if self._network_file and self._network:
            record = network_record(self, self._network, self._network_file)
            text = self._network_file.text
            return replace(contents, key=NETWORK_KEY, record=record, model_text=text)
        assert self._assumptions is not None
        record = table_record(self, self._traces, self._assumptions, self._rates)
        if self._rates and not self._setup:
            record += basis_of_rates({UNNAMED: self._rates})
        # The record has every event, with all factors of its loss.
        details = non_empty([hazard_sheet(self), subsystem_sheet(self)])
        return replace(contents, details=details, record=[*record, *contents.record])


@checks_types
def hara(
    table: Any,
    *,
    model: ModelLike | None = None,
    rates: NamedRatesLike = None,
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
    """Assess a hazard analysis and risk assessment (ISO 26262), or an accident network.

    Parameters
    ----------
    table : path, DataFrame or mapping
        The hazardous events, as a table in a file or a DataFrame; or an accident network, as a YAML
        file or a dictionary.
    model : path, mapping or Model, optional
        A model that has a state with the name of each hazard, and so gives its probability.
    rates : Rates, path, or a mapping of them, optional
        The estimate that gives the hazards' rates, or the fits of `model`. Without either, each
        hazard is taken at its required rate.
    at : time
        A hazard's probability is that of its beginning within this time.
    form : {"severity", "accident"}
        Whether an event's loss comes from its class of severity, or from its worst accident.
    assumptions : path or mapping, optional
        Your probabilities of the classes, required rates and subsystems, in place of the defaults.
    target : float
        The expected loss that is allowed per hour.
    require : str or list of str
        Requirements to judge, as in "expected_loss < 1e-8".
    given : mapping, optional
        The evidence in a network: the state of each node that is known.
    unit : {"s", "min", "h", "d"}
        The unit of time of the results, and of a bare number in `at`.
    latent : bool
        Whether the hazards are faults that do harm only while they last. A hazard's probability is
        then that of its being present at the time `at`.
    **reading
        How to read the table's file: `sheet`, `separator`, `decimal` and `encoding`.

    Returns
    -------
    Assessment
        The total `expected_loss` and its `verdict`; and the ASIL, rates and loss of each hazard and
        event, or the probability of each state of a network.

    Raises
    ------
    InputError
        If an input or an argument is not valid.

    Examples
    --------
    With its hazards' rates from a model, the fuel display misses the target of 1e-8 per hour.

    >>> import lambdamu
    >>> table, model = "data/fuel_display_hara.csv", "data/models/fuel_display.yaml"
    >>> assessment = lambdamu.hara(table, model=model)
    >>> assessment.verdict
    'violated'
    >>> print(f"{assessment.row('expected_loss').value:.3g}")
    3.17e-08
    >>> assessment.row("asil", hazard="H8").value
    'C'
    >>> print(f"{assessment.row('allowed_rate', hazard='H8').value:.3g}")
    3.15e-08
    """
    unit = check_result_unit(unit)
    time_s = parse_time(at, "--at", unit)
    if form not in ("severity", "accident"):
        raise InputError(f"{quoted(form)} is not a form.", "Give severity or accident.", "--form")
    if not 0 < target < math.inf:
        raise InputError(f"is {target:g}.", "Give a loss above 0, such as 1e-8.", "--target")
    if time_s == 0:
        raise InputError("is zero.", "Give a time above 0, such as 1h.", "--at")
    requirements = [parse_requirement(text, [EXPECTED_LOSS], unit) for text in several(require)]
    target_text = f"expected_loss <= {show_number(float(target), 6)}/h"
    within_target = replace(
        parse_requirement(target_text, [EXPECTED_LOSS], unit), limit=target * _ROUNDING / HOUR_S
    )

    # `record` is the assessment without its results: what was read, and with which settings.
    if is_network(table):
        if model or rates or assumptions or latent:
            remedy = "Leave out --model, --rates, --assumptions and --latent."
            raise InputError("A network has its own probabilities.", remedy)
        document = as_document(table, "network")
        assessed = assess_network(document, given or {}, unit)
        record = Assessment(
            rows=(),
            inputs=(Input(document.name, document.sha256),),
            settings={"name": str(document.get(["name"]) or "")},
            _network_file=document,
        )
    elif given:
        raise InputError("is for a network, and this is a table.", "Leave it out.", "--given")
    else:
        assessed, record = _assess_table(
            table, reading, model, rates, assumptions, time_s, form, target, unit, latent
        )
    total_loss = [assessed.result(unit)]
    return replace(
        record,
        rows=(assessed.total, make_row("target", target / HOUR_S, RATE, unit), *assessed.rows),
        caveats=(*record.caveats, *assessed.caveats),
        settings={"unit": unit, "target": target, "given": dict(given or {}), **record.settings},
        requirements=tuple(decide(requirement, total_loss) for requirement in requirements),
        against_target=decide(within_target, total_loss),
        _network=assessed.network,
        _traces=assessed.traces,
    )


def _assess_table(
    table: Any,
    reading: Mapping[str, Any],
    model: ModelLike | None,
    rates: NamedRatesLike,
    assumptions_source: PathLike | Mapping[str, Any] | None,
    time_s: float,
    form: str,
    target_per_h: float,
    unit: str,
    latent: bool,
) -> tuple[Assessed, Assessment]:
    """Read and assess a table of hazardous events. Also return the record of what was read."""
    rates = as_named_rates(rates)
    if not model and rates.keys() - {UNNAMED}:
        raise InputError(
            "takes names only with --model.", "Give one file, without a name.", "--rates"
        )
    fitted = fitted_rates(rates)
    with reading_logs(table, reading) as (sources, options, file_ledger):
        if len(sources) > 1:
            cause = f"stands for {len(sources)} files, but a hazard analysis is one table."
            raise InputError(cause, "Name one file.", str(table))
        opened = open_table(sources[0], options)
        events, row_ledger = read_events(opened, condition_columns(fitted.fits if fitted else ()))
        inputs = [Input(sources[0].name, sources[0].sha256(), opened.description)]

    document = as_document(assumptions_source or {}, "assumptions")
    assumptions = read_assumptions(document)
    if document.sha256:
        inputs.append(Input(document.name, document.sha256))

    setup = set_up(model, rates=rates, unit=unit) if model else None
    if setup:
        evidence = HazardEvidence(time_s, fitted, setup.studies, setup.caveats, latent)
        inputs += [Input(file.path, file.sha256) for file in setup.inputs]
    else:
        evidence = HazardEvidence(time_s, fitted, latent=latent)
        inputs += [Input(file.path, file.sha256) for file in (fitted.inputs if fitted else ())]

    assessed = assess_events(events, evidence, assumptions, form == "accident", target_per_h, unit)
    return assessed, Assessment(
        rows=(),
        caveats=(*file_ledger.caveats(), *row_ledger.caveats()),
        inputs=tuple(inputs),
        settings={
            "at": [time_s / seconds_per(unit)],
            "form": form,
            "latent": latent,
            "hazards_from": evidence.describe(),
            "assumptions": assumptions.given.model_dump(exclude_defaults=True),
            "confidence": setup.settings.get("confidence")
            if setup
            else fitted and fitted.confidence,
        },
        rows_read=row_ledger.totals(),
        _setup=setup.unsolved() if setup else None,
        _assumptions=assumptions,
        _rates=rates.get(UNNAMED),
    )
