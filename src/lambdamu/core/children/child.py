"""The parent's side: starting a child, talking to it, and ending it."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, NamedTuple

from lambdamu.core.children import guardian
from lambdamu.core.children.inside import Kind
from lambdamu.core.errors import quoted

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {Kind.__module__} as m; m.serve()"
_FOLDER_OF_THE_PACKAGE = str(Path(__file__).parents[3])
_LAST_WORDS = 150
# Ctrl-C reaches only the parent, which decides the order of things.
_DETACHED: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


class Message(NamedTuple):
    """What `child` has sent."""

    child: "Child"
    kind: Kind
    content: Any = None


class Child:
    """A Python process that does one piece of work at a time, and whose messages go to `inbox`.

    `environment` has the variables to set unless the user has.
    """

    def __init__(self, inbox: SimpleQueue[Message], environment: Mapping[str, str] = {}) -> None:
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *_module_path()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._printed,
            env={**environment, **os.environ},
            **_DETACHED,
        )
        self._guardian: Any = subprocess.Popen(
            [sys.executable, "-I", "-S", guardian.__file__, str(self._process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            **_DETACHED,
        )
        self._undertaker = threading.Thread(target=self._end_its_descendants, daemon=True)
        self._undertaker.start()
        threading.Thread(target=self._listen, args=[inbox], daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._undertaker.is_alive()

    def ask(self, work: Callable[[], Any]) -> None:
        """Have it call `work`. If it has died, the message ENDED says so."""
        # Pickled twice, so that the child takes it all before it imports what the work needs.
        request = pickle.dumps(work)
        with suppress(OSError):
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()

    def cause_of_death(self) -> str:
        """After the message ENDED: how the process ended, and what it printed last."""
        self._undertaker.join()
        code = self._process.returncode
        names = {-number: number.name for number in signal.Signals}
        cause = f"was ended by {names[code]}" if code in names else f"exited with the code {code}"
        self._printed.seek(0)
        last_words = self._printed.read().decode(errors="replace").strip()[-_LAST_WORDS:]
        return f"{cause}: {quoted(last_words, _LAST_WORDS)}" if last_words else cause

    def close(self, grace_s: float = 0) -> None:
        """End it, whatever it is doing. It has `grace_s` to clear up after a SIGTERM."""
        try:
            self._process.terminate()
            with suppress(OSError):
                self._process.stdin.close()
            self._undertaker.join(grace_s)
        finally:
            self._process.kill()
            self._undertaker.join()
            self._printed.close()

    def _end_its_descendants(self) -> None:
        self._process.wait()
        self._guardian.communicate(b"!")

    def _listen(self, inbox: SimpleQueue[Message]) -> None:
        answers: IO[bytes] = self._process.stdout
        try:
            with answers, suppress(EOFError, pickle.UnpicklingError):
                while True:
                    inbox.put(Message(self, *pickle.loads(pickle.load(answers))))
        finally:
            self._process.kill()
            inbox.put(Message(self, Kind.ENDED))


def _module_path() -> list[str]:
    """The parent's, but for the working folder: any secrets.py there would be run."""
    asked_for = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    left_out = {os.path.realpath(os.curdir)} - set(map(os.path.realpath, asked_for))
    folders = [folder for folder in map(os.path.realpath, sys.path) if folder not in left_out]
    return [*folders, _FOLDER_OF_THE_PACKAGE]
