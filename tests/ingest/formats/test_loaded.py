import numpy as np
import pyarrow as pa
import pytest

from lambdamu.ingest.formats import loaded
from lambdamu.ingest.formats.arrow_arrays import as_numpy, from_texts
from lambdamu.ingest.ledger import Ledger
from lambdamu.ingest.source import Source


@pytest.mark.parametrize("seed", range(5))
def test_records_come_back_from_the_file_also_with_fields_that_come_late(seed, monkeypatch):
    for name, size in {"_IN_MEMORY_BYTES": 100, "RECORDS_PER_PAGE": 4, "BATCH_ROWS": 7}.items():
        monkeypatch.setattr(loaded, name, size)
    rng = np.random.default_rng(seed)
    records = [
        {"early": str(i)} | ({"late": rng.choice([None, "", "é"])} if i > 3 * seed else {})
        for i in range(30)
    ]
    table = loaded.LoadedTable(Source("a"), "", enumerate(records), Ledger())
    for name, cells in table.whole(["early", "late"]).arrays.items():
        assert cells.to_pylist() == [record.get(name) for record in records]


@pytest.mark.parametrize("kind", ["int8", "uint16", "int64", "float32", "float64", "bool"])
def test_buffers_give_what_arrow_itself_converts(kind):
    values = [0, 1, 1, 0, None if "float" in kind else 1, 0]
    array = pa.array(values).cast(kind)[1:5]
    np.testing.assert_array_equal(as_numpy(array), array.to_numpy(False), strict=True)
    assert from_texts(["a", "", "λμ", "z"]).to_pylist() == ["a", "", "λμ", "z"]
