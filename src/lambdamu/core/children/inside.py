"""The child's side: it calls each function that its parent sends, and answers in pickles."""

import os
import pickle
import sys
import threading
import traceback
from enum import Enum, auto
from typing import IO, Any

_answers: IO[bytes]
_one_at_a_time = threading.Lock()


class Kind(Enum):
    """What a message from a child is."""

    TOLD = auto()
    RETURNED = auto()
    RAISED = auto()
    # The process has ended. This comes last, and has no content.
    ENDED = auto()


def tell(content: Any) -> None:
    """In a child: send `content` to the parent, while the work goes on."""
    _send(Kind.TOLD, content)


def serve() -> None:
    """Work until the parent sends no more."""
    global _answers
    # The work may read and print what it likes, as the two pipes get descriptors of their own.
    requests, _answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    while requests.peek(1):
        request = pickle.load(requests)
        try:
            _send(Kind.RETURNED, pickle.loads(request)())
        except Exception as error:
            _send(Kind.RAISED, _portable(error))
    sys.stdout.flush()
    # The CARLA client's threads can abort an ordinary exit.
    os._exit(0)


def _send(kind: Kind, content: Any) -> None:
    message = pickle.dumps(pickle.dumps((kind, content)))
    with _one_at_a_time:
        _answers.write(message)
        _answers.flush()


def _portable(error: Exception) -> Exception:
    """`error` with its traceback as a note, in a form that survives pickling."""
    trace = "".join(traceback.format_tb(error.__traceback__))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note(f"In a child process:\n{trace}")
    return copy
