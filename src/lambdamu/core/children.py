"""Child processes, for work that can abort, hang, print at will, or has to be stopped.

Every child process of lambdamu is a `Child`. It ends with its parent, however the parent ends, and
so does whatever it has started (see `guardian`). The working folder is not on its module path.

The parent sends a pickled function to the child's standard input. In the child, `serve` calls it,
and sends pickled messages back. `in_children` runs a list of such functions under a watchdog.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, NamedTuple, TypeVar

from lambdamu.core import guardian
from lambdamu.core.errors import NoTrustworthyAnswer, quoted

Result = TypeVar("Result")

# The environment for children that have one core each.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1"
)
# A child that has just been given a task has at least this long before the watchdog gives up on it.
_START_WITHIN_S = 60.0

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.serve()"
_PACKAGE_PARENT = str(Path(guardian.__file__).parents[2])
_OUTPUT_CHARACTERS_SHOWN = 150
# With these options of Popen, Ctrl-C reaches only the parent, which then ends its children in
# order.
_DETACHED: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}

# In a child process, the pipe to the parent.
_answers: IO[bytes]
_send_lock = threading.Lock()


class ChildLost(NoTrustworthyAnswer):
    """A child process aborted, hung, or lost its connection to the server."""


def in_children(
    tasks: Sequence[Callable[[], Result]],
    on_message: Callable[[Any], None],
    *,
    at_once: int = 1,
    reuse: bool = False,
    watchdog_s: float | None = None,
    environment: Mapping[str, str] = {},
) -> list[Result]:
    """Call each of `tasks` in a child process, and return their results in order.

    No child is left running, however this ends.

    Parameters
    ----------
    on_message
        Called with whatever a child passes to `tell`.
    at_once
        The largest number of children at work at a time.
    reuse
        Whether a child may take further tasks. Otherwise each task gets a new process, so that
        no detector remembers another run.
    watchdog_s
        Raise ChildLost if no child sends anything for this long.
    environment
        Environment variables for the children, unless the user has set them.
    """
    inbox = SimpleQueue[Message]()
    idle: list[Child] = []
    running: dict[Child, int] = {}
    results: dict[int, Result] = {}
    try:
        while len(results) < len(tasks):
            wait_s = watchdog_s
            while len(running) < at_once and len(results) + len(running) < len(tasks):
                position = len(results) + len(running)
                child = idle.pop() if idle else Child(inbox, environment)
                running[child] = position
                child.ask(tasks[position])
                wait_s = watchdog_s and max(watchdog_s, _START_WITHIN_S)
            try:
                child, kind, content = inbox.get(timeout=wait_s)
            except Empty:
                raise ChildLost(f"nothing happened for {wait_s:g} s") from None
            if kind is Kind.TOLD:
                on_message(content)
            elif kind is Kind.RAISED:
                raise content
            elif kind is Kind.RETURNED:
                results[running.pop(child)] = content
                if reuse:
                    idle.append(child)
                else:
                    child.close()
            # Any other message says that the process has ended.
            elif child in idle:
                idle.remove(child)
                child.close()
            elif child in running:
                raise ChildLost(f"the process {child.cause_of_death()}")
    finally:
        for child in (*running, *idle):
            child.close()
    return [results[position] for position in range(len(tasks))]


class Kind(Enum):
    """The kinds of message from a child."""

    # The task has called `tell`, and is still running.
    TOLD = auto()
    RETURNED = auto()
    RAISED = auto()
    # The process has ended. This message comes last, and has no content.
    ENDED = auto()


class Message(NamedTuple):
    """One message from `child`."""

    child: "Child"
    kind: Kind
    content: Any = None


class Child:
    """The parent's handle on a Python process that runs one task at a time.

    The process's messages go to `inbox`. `environment` has variables to set for it, unless the user
    has set them.
    """

    def __init__(self, inbox: SimpleQueue[Message], environment: Mapping[str, str] = {}) -> None:
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *_module_path()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output,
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
        self._exit_watcher = threading.Thread(target=self._end_descendants_after_exit, daemon=True)
        self._exit_watcher.start()
        threading.Thread(target=self._listen, args=[inbox], daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._exit_watcher.is_alive()

    def ask(self, work: Callable[[], Any]) -> None:
        """Have the child call `work`. If the child has died, the message ENDED says so."""
        # Pickled twice, so that the child reads the whole request before it imports anything for
        # it.
        request = pickle.dumps(work)
        with suppress(OSError):
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()

    def cause_of_death(self) -> str:
        """Describe how the process ended and what it printed last. Call it after ENDED."""
        self._exit_watcher.join()
        code = self._process.returncode
        names = {-number: number.name for number in signal.Signals}
        cause = f"was ended by {names[code]}" if code in names else f"exited with the code {code}"
        self._output.seek(0)
        output = self._output.read().decode(errors="replace").strip()
        last_output = output[-_OUTPUT_CHARACTERS_SHOWN:]
        return f"{cause}: {quoted(last_output, _OUTPUT_CHARACTERS_SHOWN)}" if last_output else cause

    def close(self, grace_s: float = 0) -> None:
        """End the child, whatever it is doing. It has `grace_s` to clean up after a SIGTERM."""
        try:
            self._process.terminate()
            with suppress(OSError):
                self._process.stdin.close()
            self._exit_watcher.join(grace_s)
        finally:
            self._process.kill()
            self._exit_watcher.join()
            self._output.close()

    def _end_descendants_after_exit(self) -> None:
        """Wait for the child to end, and then have the guardian end whatever it has started."""
        self._process.wait()
        self._guardian.communicate(b"!")

    def _listen(self, inbox: SimpleQueue[Message]) -> None:
        """Pass the child's messages on to `inbox`, and finish with ENDED."""
        answers: IO[bytes] = self._process.stdout
        try:
            with answers, suppress(EOFError, pickle.UnpicklingError):
                while True:
                    inbox.put(Message(self, *pickle.loads(pickle.load(answers))))
        finally:
            self._process.kill()
            inbox.put(Message(self, Kind.ENDED))


def _module_path() -> list[str]:
    """The module path for a child: the parent's, without the working folder.

    A file there with the name of a standard module, such as secrets.py, would otherwise be run. The
    folder stays if PYTHONPATH names it.
    """
    in_pythonpath = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    left_out = {os.path.realpath(os.curdir)} - set(map(os.path.realpath, in_pythonpath))
    folders = [folder for folder in map(os.path.realpath, sys.path) if folder not in left_out]
    return [*folders, _PACKAGE_PARENT]


def tell(content: Any) -> None:
    """Send `content` from a child process to its parent, while the task continues."""
    _send(Kind.TOLD, content)


def serve() -> None:
    """The main loop of a child process: run tasks until the parent closes the pipe."""
    global _answers
    # The two pipes move to new descriptors, so that a task may read and print what it likes.
    requests, _answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    while requests.peek(1):
        request = pickle.load(requests)
        try:
            _send(Kind.RETURNED, pickle.loads(request)())
        except Exception as error:
            _send(Kind.RAISED, _picklable(error))
    sys.stdout.flush()
    # The CARLA client's threads can abort an ordinary exit.
    os._exit(0)


def _send(kind: Kind, content: Any) -> None:
    message = pickle.dumps(pickle.dumps((kind, content)))
    with _send_lock:
        _answers.write(message)
        _answers.flush()


def _picklable(error: Exception) -> Exception:
    """Copy `error` in a form that survives pickling, with its traceback as a note."""
    trace = "".join(traceback.format_tb(error.__traceback__))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note(f"In a child process:\n{trace}")
    return copy
