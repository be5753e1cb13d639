"""The tree keeps its shape, and each extension that the manual describes takes one registration."""

import math
import re
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, close, codes, log_of, model_of, value

from lambdamu import InputError, estimate_rates, export_to, load_rates, sensitivity, simulate, solve
from lambdamu.core.distributions import Gamma
from lambdamu.core.documents import Schema
from lambdamu.estimate import methods
from lambdamu.estimate.fitting.families import FAMILIES, Family
from lambdamu.estimate.methods.derived_quantities import independent_rates_result
from lambdamu.estimate.methods.exponential import poisson_rate
from lambdamu.fits.names import FITTED_DISTRIBUTIONS
from lambdamu.ingest import formats
from lambdamu.ingest.formats.loaded import LoadedTable
from lambdamu.ingest.formats.table import FileFormat
from lambdamu.ingest.ledger import Ledger
from lambdamu.models import definition
from lambdamu.models.kind import ModelKind, Solver
from lambdamu.models.machine import Edge
from lambdamu.models.measures import Measure
from lambdamu.models.schema import Timing, distribution_keys
from lambdamu.models.timings import read_timing

PACKAGE = ROOT / "src" / "lambdamu"
FOLDERS = sorted(path.parent for path in PACKAGE.rglob("__init__.py"))
MANUAL = (ROOT / "docs" / "architecture.md").read_text()


def test_the_manual_shows_every_folder_and_names_only_files_that_exist():
    shown, parents = set(), []
    for indent, name in re.findall(r"^( +)(\w+)/ ", MANUAL, re.M):
        parents[len(indent) // 2 - 1 :] = [name]
        shown.add(PACKAGE.joinpath(*parents))
    assert shown == set(FOLDERS) - {PACKAGE}
    files = re.findall(r"`([\w/]+\.py)`", MANUAL)
    assert (
        files and [f for f in files if not (PACKAGE / f).exists() and not (ROOT / f).exists()] == []
    )


def test_a_new_file_format_is_found_in_folders_and_read(write, monkeypatch):
    def open_bits(source, _):
        with source.open() as stream:
            bits = stream.read().removeprefix(b"BITS").decode()
        records = ({"time": time, "failed": bit} for time, bit in enumerate(bits))
        return LoadedTable(source, "bits", enumerate(records, 1), Ledger())

    bits = FileFormat(("bits",), lambda first_bytes: first_bytes.startswith(b"BITS"), open_bits)
    monkeypatch.setattr(formats, "FORMATS", [bits, *formats.FORMATS])
    rates = estimate_rates(write(b"BITS0011010", "logs/drive.bits").parent)
    assert [value(rates, q) for q in ("inspections", "failure_sequences")] == [7, 2]


def test_rows_cannot_be_skipped_for_a_reason_that_is_never_reported():
    with pytest.raises(AssertionError, match="garbled_rows"):
        Ledger().skip("garbled_rows", "log.bits:3")


def test_a_new_method_reaches_the_table_the_rates_file_and_models(tmp_path, monkeypatch):
    def moves_over_time(evidence, questions):
        failure, repair = (
            poisson_rate(evidence.steps.moves(s), evidence.steps.time_s(s), questions.confidence)
            for s in (0, 1)
        )
        return [independent_rates_result("naive", failure, repair)]

    monkeypatch.setattr(methods, "TWO_STATE_METHODS", [*methods.TWO_STATE_METHODS, moves_over_time])
    estimate_rates(log_of("ooooff" * 50 + "o"), at=2).save(tmp_path / "rates.json")
    rates = load_rates(tmp_path / "rates.json")
    assert value(rates, "failure_rate", method="naive") == close(5 / 20)
    assert "naive" in rates._as_text(details=True)
    fitted = [{"fitted": {"event": event, "method": "naive"}} for event in ("failure", "repair")]
    model = model_of(("up", "down", fitted[0]), ("down", "up", fitted[1]), down=["down"])
    solution = solve(model, rates=rates)
    assert value(solution, "unavailability") == close(1 / 3) and "not_exponential" in codes(
        solution
    )
    at_two_s = value(rates, "unavailability", method="naive", time=2)
    assert at_two_s == close(-math.expm1(-0.75 * 2) / 3)
    (written,) = rates.save_model(tmp_path / "model.yaml", "naive")
    assert value(solve(written), "unavailability") == close(1 / 3)


def test_a_new_family_is_fitted_compared_and_written_as_a_model(tmp_path, monkeypatch):
    family = Family(Gamma, lambda _, mean_s: np.log([1.0, mean_s]))
    monkeypatch.setitem(FAMILIES, "gamma", family)
    monkeypatch.setitem(FITTED_DISTRIBUTIONS, "gamma", Gamma)
    lengths_s = np.random.default_rng(1).gamma(3, 2, 402)
    log = pd.DataFrame({"state": ["ok", "failed"] * 201, "duration_s": lengths_s})
    # The first stay has no known age and the last no end, so both are operational here.
    rates = estimate_rates(log[:-1])
    shape, _, scale_s = stats.gamma.fit(lengths_s[1:-1:2], floc=0)
    assert value(rates, "repair_shape", method="gamma") == close(shape, 1e-5)
    assert value(rates, "repair_delta_aic_gamma") == 0
    assert "gamma" in rates._as_text(details=True)
    (written,) = rates.save_model(tmp_path / "model.yaml", "gamma")
    mttf_s = value(rates, "mttf", method="gamma")
    expected = shape * scale_s / (mttf_s + shape * scale_s)
    assert value(solve(written), "unavailability") == close(expected, 1e-5)


def test_each_distribution_of_a_model_file_has_a_key_for_each_parameter():
    keys = distribution_keys()
    assert {own.key for own in keys.values()} >= {
        "weibull",
        "lognormal",
        "gamma",
        "pareto",
        "lomax",
    }
    assert all(len(own.parameters) == len(time.PARAMETERS) for time, own in keys.items())


class SeriesKeys(Schema):
    parts: list[Timing]


@dataclass(frozen=True)
class SeriesSolver(Solver):
    times: list

    def values(self, measures, set_aside):
        at_s = np.array([measure.time_s for measure in measures])
        return -np.expm1(sum(time.log_survival(at_s) for time in self.times))


@dataclass(frozen=True, kw_only=True)
class SeriesModel(ModelKind):
    """Parts without repair, of which the first to fail brings all down."""

    parts: list
    KEYS: ClassVar = {"series": SeriesKeys}
    METHOD: ClassVar = "The survival functions of the parts are multiplied."

    @classmethod
    def claims(cls, file):
        return file.series is not None

    @classmethod
    def read(cls, file, parameters, document):
        times = [
            read_timing(part, f"part{i}", parameters) for i, part in enumerate(file.series.parts)
        ]
        return cls(
            parts=[Edge.without_states(t, f"part{i}", "series") for i, t in enumerate(times)]
        )

    @property
    def edges(self):
        return self.parts

    def measures(self, time_s):
        return [] if time_s is None else [Measure("unreliability", None, time_s)]

    def solver(self, numbers):
        return SeriesSolver([part.bound(numbers).time for part in self.parts])


def test_a_new_model_kind_is_solved_and_refuses_what_it_cannot_do(tmp_path, monkeypatch):
    monkeypatch.setattr(definition, "KINDS", [SeriesModel, *definition.KINDS])
    model = {"series": {"parts": [{"rate": "1e-9/h"}, {"weibull": {"shape": 2, "scale": "1e5 h"}}]}}
    solution = solve(model, at=10, require="unreliability < 1e-8")
    assert value(solution, "unreliability") == close(-math.expm1(-2e-8)) and not solution.met
    solution.report(tmp_path / "series.html")
    assert SeriesModel.METHOD in (tmp_path / "series.html").read_text()
    with pytest.raises(InputError, match="down cannot stand beside a series"):
        solve(model | {"down": "nonsense"}, at=10)
    with pytest.raises(InputError, match="--step and --refine are not for"):
        solve(model, at=10, step=1)
    assert value(sensitivity(model, at=10), "elasticity", parameter="part0.rate") == close(
        0.5, 1e-3
    )
    with pytest.raises(InputError, match="cannot be simulated"):
        simulate(model, duration=10)
    with pytest.raises(InputError, match="cannot be exported"):
        export_to(model, "drn", tmp_path / "series.drn")
