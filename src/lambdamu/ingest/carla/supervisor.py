"""Running each job in a child process under a watchdog, and a campaign run by run."""

import json
import queue
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from lambdamu.core.errors import InputError, LambdamuError, NoTrustworthyAnswer, quoted
from lambdamu.core.files import PathLike
from lambdamu.core.parallel import report_progress
from lambdamu.ingest.carla.campaign import Campaign, Run
from lambdamu.ingest.store.catalogue import Entry
from lambdamu.ingest.store.folder import is_store, parts_of
from lambdamu.ingest.store.journal import Journal

ATTEMPTS = 2
_START_WITHIN_S = 60.0


class ChildLost(NoTrustworthyAnswer):
    """The client aborted, hung, or lost the server."""


@dataclass
class Driven:
    """A run's rows by state or by why they are unobserved, and the most traffic that it had."""

    rows: Counter[str] = field(default_factory=Counter)
    traffic: dict[str, int] = field(default_factory=dict)


def in_child(
    job: Mapping[str, Any], on_row: Callable[[dict[str, Any]], None] = lambda _: None
) -> Any:
    """The result of `job`. The child is gone when this returns, however it ends."""
    lines: queue.Queue[str] = queue.Queue()
    command = [sys.executable, "-P", "-m", "lambdamu.ingest.carla.child"]
    with (
        tempfile.TemporaryFile("w+", errors="replace") as printed,
        # A session of its own, so that Ctrl-C reaches only us and we decide the order of things.
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=printed,
            text=True,
            start_new_session=True,
        ) as child,
    ):
        assert child.stdin is not None

        def listen() -> None:
            with suppress(ValueError):
                for line in child.stdout or ():
                    lines.put(line)
            lines.put("")

        try:
            with child.stdin:
                json.dump(job, child.stdin)
            threading.Thread(target=listen, daemon=True).start()
            wait_s = max(job["timeout_s"], _START_WITHIN_S)
            while (line := lines.get(timeout=wait_s)).endswith("\n"):
                (kind, content), wait_s = json.loads(line), job["timeout_s"]
                if kind == "row":
                    on_row(content)
                elif kind == "done":
                    return content
                elif kind != "beat":
                    raise (
                        InputError(*content) if kind == "error" else ChildLost(quoted(content, 150))
                    )
            printed.seek(0)
            raise ChildLost(
                f"the client ended abruptly: {quoted(printed.read().strip()[-150:], 150)}"
            )
        except queue.Empty:
            raise ChildLost(f"nothing happened for {wait_s:g} s") from None
        finally:
            child.kill()


def finished_runs(store: PathLike | None) -> set[str]:
    """The names of the runs that the store holds from start to end."""
    records = (
        Entry.read(part).record for part in (parts_of(store) if store and is_store(store) else ())
    )
    return {record["source"] for record in records if record.get("complete")}


def drive_all(
    campaign: Campaign, runs: Sequence[Run], store: PathLike, job: Mapping[str, Any]
) -> dict[str, Driven]:
    """Drive `runs` into the store, and leave the server as it was found."""
    job = {**job, "campaign": campaign.model_dump()}
    found = in_child({**job, "task": "survey"})
    driven: dict[str, Driven] = {}
    try:
        for number, run in enumerate(runs):
            driven[run.name] = _drive(campaign, run, Path(store), job, (number, len(runs)))
    except BaseException as error:
        try:
            in_child({**job, "task": "restore", "found": found})
        except LambdamuError:
            if isinstance(error, LambdamuError):
                remedy = (
                    f"{error.remedy} The server could not be put back; if it still runs, use "
                    f"--reset."
                )
                raise type(error)(error.cause, remedy, error.place) from None
        raise
    in_child({**job, "task": "restore", "found": found})
    return driven


def _drive(
    campaign: Campaign, run: Run, store: Path, job: Mapping[str, Any], turn: tuple[int, int]
) -> Driven:
    causes: list[str] = []
    while len(causes) < ATTEMPTS:
        journal, driven, about = Journal(store, run.name), Driven(), {"campaign": job["campaign"]}

        def on_row(
            row: dict[str, Any], journal: Journal = journal, driven: Driven = driven
        ) -> None:
            journal.write(row)
            driven.rows[row["state"] or row["unobserved"]] += 1
            driven.traffic = driven.traffic or {kind: row[kind] for kind in ("vehicles", "walkers")}
            report_progress(
                "Driving", (turn[0] + row["time"] / campaign.seconds("duration")) / turn[1]
            )

        try:
            version = in_child({**job, "task": "drive", "run": asdict(run)}, on_row)
            about |= {"complete": True, "server_version": version}
            return driven
        except LambdamuError as error:
            if not causes and not isinstance(error, ChildLost):
                raise
            causes.append(error.cause.rstrip("."))
        finally:
            journal.close(about)
    raise ChildLost(
        f"The run {run.name} was cut short ({'; then '.join(dict.fromkeys(causes))}).",
        "Its rows so far are in the store. Check the server and start the same command again: "
        "it drives the runs that are missing.",
    )
