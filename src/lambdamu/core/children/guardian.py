"""A script that ends a child's process group as soon as its own standard input stirs or ends.

The system closes that input when the parent dies, even of SIGKILL. The child cannot watch for this
itself, as a detector or the CARLA client may hang while holding the interpreter's lock.
"""

import os
import signal
import sys
import time
from contextlib import suppress

# From SIGTERM to SIGKILL, for a child to remove temporary files or to free a simulator.
GRACE_S = 3.0


def _guard(child_id: int) -> None:
    is_orphaned = not os.read(0, 1)
    if sys.platform == "win32":
        if is_orphaned:
            os.kill(child_id, signal.SIGTERM)
        return
    end_s = time.monotonic() + (GRACE_S if is_orphaned else 0)
    os.killpg(child_id, signal.SIGTERM)
    while time.monotonic() < end_s:
        time.sleep(0.02)
        os.killpg(child_id, 0)  # which raises once all are gone
    os.killpg(child_id, signal.SIGKILL)


if __name__ == "__main__":
    with suppress(OSError):
        _guard(int(sys.argv[1]))
