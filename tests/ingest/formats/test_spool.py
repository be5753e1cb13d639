import numpy as np
import pyarrow as pa
import pytest

from lambdamu.ingest.formats.cells.arrow_arrays import as_numpy, from_texts
from lambdamu.ingest.formats.loaded import spool


@pytest.mark.parametrize("seed", range(5))
def test_any_slice_comes_back_from_the_file(seed, monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 100)
    rng = np.random.default_rng(seed)
    cells = [None] * (seed * 3)
    column = spool.SpooledColumn(spool.Spool(), len(cells))
    for size in rng.integers(1, 9, 6):
        cells += [rng.choice([None, "", "é", str(len(cells) + i)]) for i in range(size)]
        column.append(pa.array(cells[-size:], pa.string()))
    for first in range(len(cells)):
        for most in (1, 5, 100):
            assert column.slice(first, most).to_pylist() == cells[first : first + most]


@pytest.mark.parametrize("kind", ["int8", "uint16", "int64", "float32", "float64", "bool"])
def test_buffers_give_what_arrow_itself_converts(kind):
    values = [0, 1, 1, 0, None if "float" in kind else 1, 0]
    array = pa.array(values).cast(kind)[1:5]
    np.testing.assert_array_equal(as_numpy(array), array.to_numpy(False), strict=True)
    assert from_texts(["a", "", "λμ", "z"]).to_pylist() == ["a", "", "λμ", "z"]
