"""The benchmarks run too long for a test, but must keep up with the names that they import."""

import importlib
import pkgutil

import pytest

import benchmarks

SUITES = [module.name for module in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]


@pytest.mark.outside
@pytest.mark.parametrize("suite", SUITES)
def test_each_benchmark_can_be_imported(suite):
    assert importlib.import_module(suite).__doc__
