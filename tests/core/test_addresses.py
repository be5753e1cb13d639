"""Secrets in addresses. The object store is a stand-in on loopback, which asks for none."""

import json
import os
import subprocess
import sys
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pyarrow.parquet as pq
import pytest
from support import simulated_log

from lambdamu import estimate_rates, ingest_logs, load_rates
from lambdamu.core.addresses import text_without_secrets, without_secrets

LOG = simulated_log(0).to_csv(index=False).encode()


@pytest.mark.parametrize(
    ("address", "public"),
    [
        ("s3://KEY:hunter2@bucket/a.csv", "s3://bucket/a.csv"),
        ("s3://KEY:12/hun+ter?2@@bucket/a.csv", "s3://bucket/a.csv"),
        ("s3:/KEY:hunter2@bucket/a.csv", "s3:/bucket/a.csv"),
        ("--against=S3://KEY:hunter2@bucket", "--against=S3://bucket"),
        ("gs://me:12/hunter2@b/a", "gs://b/a"),
        ("https://hunter2@host/a.csv", "https://host/a.csv"),
        ("https://me:123/hunter2@host/a.csv", "https://host/a.csv"),
        ("https://hun/ter2@host/a.csv", "https://host/a.csv"),
        ("https://host/a.csv#token=hunter2", "https://host/a.csv"),
        ("s3://KEY:pw@bucket/a.csv?sig=a@hunter2", "s3://hidden"),
        ("file:///logs/run#1.csv", "file:///logs/run#1.csv"),
        ("s3://b/a.csv?X-Amz-Signature=hunter2&region=eu-west-1", "s3://b/a.csv?region=eu-west-1"),
        ("s3://b/a?endpoint_override=me:hunter2@host:9000", "s3://b/a?endpoint_override=host:9000"),
        ("abfs://logs:hunter2@account/a?sv=2024&sig=hunter2", "abfs://logs@account/a"),
        ("hdfs://host:8020/run@2026/a.csv", "hdfs://host:8020/run@2026/a.csv"),
        ("s3://bucket/run@2026/12:00.csv", "s3://bucket/run@2026/12:00.csv"),
        ("url == 'https://me:hunter2@host/?a=b' and ok", "url == 'https://host/' and ok"),
        ("C:/logs/me:you@home?.csv", "C:/logs/me:you@home?.csv"),
    ],
)
def test_an_address_keeps_its_place_and_loses_its_secrets(address, public):
    assert without_secrets(address) == public == without_secrets(public)
    assert (
        text_without_secrets(f"Not '{address}'. Or {address}.") == f"Not '{public}'. Or {public}."
    )


class Bucket(BaseHTTPRequestHandler):
    def do_HEAD(self):
        is_there = urlsplit(self.path).path == "/bucket/a.csv"
        first, last = self.headers.get("Range", f"bytes=0-{len(LOG)}")[6:].split("-")
        body = LOG[int(first) : int(last) + 1] if is_there else b""
        self.send_response(200 if is_there else 404)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


@pytest.fixture
def address(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with ThreadingHTTPServer(("127.0.0.1", 0), Bucket) as server:
        threading.Thread(target=partial(server.serve_forever, 0.01), daemon=True).start()
        query = f"region=eu-west-1&scheme=http&endpoint_override=127.0.0.1:{server.server_port}"
        yield f"s3://KEY:hunter2@bucket/a.csv?{query}"
        server.shutdown()


def test_nothing_that_a_batch_writes_or_prints_has_the_password(address, write, tmp_path):
    criteria = {"a": {"sequences": "s.csv"}, "gone": {"logs": address.replace("a.csv", "b.csv")}}
    batch = write(json.dumps({"logs": address, "criteria": criteria}), "b.yaml")
    words = [sys.executable, "-m", "lambdamu", "batch", batch, "-o", tmp_path / "out"]
    done = subprocess.run(words, capture_output=True, check=False)
    written = [path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert len(written) > 8 and b"hunter2" not in b"".join([done.stdout, done.stderr, *written])
    (read,) = load_rates(tmp_path / "out/a/rates.json").inputs
    assert done.returncode == 2 and read.path == address.replace("KEY:hunter2@", "")


def test_nor_does_a_store_a_command_to_copy_or_a_refusal(address, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code, *words in (
        (0, "look", address.replace("hunter2", "%2Fhunter2").replace("a.csv", "%61.csv")),
        (0, "ingest", address, "-o", "store", "--json"),
        (2, "estimate", address, "--by", "rain"),
        (2, "estimate", address.replace("hunter2", "a/hunter2 b")),
        (2, "estimate", address + "&X-Amz-Signature=hunter2"),
        (2, "estimate", "store", "--confidence", address),
        (2, "estimate", "store", "-o", address.replace(".csv", ".json")),
        (2, "ingest", "store", "-o", address),
        (2, "estimate", address.replace("hunter2", "/hunter2")),
        (2, "estimate", address.replace("hunter2", "12/hunter2")),
        (2, "estimate", address.replace("hunter2", "a@b/hunter2")),
        (2, address),
        (2, "solve", address),
        (2, "solve", "model.yaml", address),
    ):
        done = run(*words)
        assert done.code == code and "hunter2" not in done.out + done.err, words
    (part,) = tmp_path.glob("store/part-*")
    assert os.listdir(tmp_path) == ["store"] and b"hunter2" not in part.read_bytes()


def test_secrets_in_stored_files_are_not_passed_on(write, tmp_path):
    log, old = write(LOG), "s3://KEY:hunter2@bucket/a.csv"
    estimate_rates(log).save(rates := tmp_path / "rates.json")
    rates.write_text(rates.read_text().replace(str(log), old))
    assert load_rates(rates).inputs[0].path == "s3://bucket/a.csv"
    ingest_logs(log, tmp_path / "store")
    (part,) = tmp_path.glob("store/part-*")
    record = pq.read_metadata(part).metadata[b"lambdamu"].decode().replace(str(log), old)
    pq.write_table(pq.read_table(part).replace_schema_metadata({"lambdamu": record}), part)
    assert set(estimate_rates(tmp_path / "store").sequences().file) == {"s3://bucket/a.csv"}
