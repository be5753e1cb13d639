from support import LANE, value

from lambdamu import estimate_rates, ingest_logs


def test_stores_are_read_through_arrows_file_systems(tmp_path, monkeypatch):
    from pyarrow import fs

    from lambdamu.ingest import discovery, source

    ingest_logs(LANE, tmp_path / "store")
    bucket = fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem())
    for module in (discovery, source):
        monkeypatch.setattr(
            module, "file_system", lambda uri: (bucket, uri.removeprefix("mock://"))
        )
    assert value(estimate_rates("mock://store"), "inspections") == 148
