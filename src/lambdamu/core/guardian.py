"""A script that ends the process group of a child process when the child or its parent is gone.

The parent starts one guardian for each child, and holds the guardian's standard input. It writes a
byte there once the child has ended. If the parent dies, even of SIGKILL, the system closes that
input. The child cannot watch for this itself, as a detector or the CARLA client may hang while
holding the interpreter's lock.

The script runs in isolated mode, so it can import only the standard library.
"""

import os
import signal
import sys
import time
from contextlib import suppress

# The time from SIGTERM to SIGKILL, in which a child can remove temporary files or free a simulator.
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
        os.killpg(child_id, 0)  # raises an OSError once the whole group is gone
    os.killpg(child_id, signal.SIGKILL)


if __name__ == "__main__":
    with suppress(OSError):
        _guard(int(sys.argv[1]))
