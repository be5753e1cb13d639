"""A script that kills a child's process group as soon as its own standard input stirs or ends.

The system closes that input when the parent dies, even of SIGKILL. The child cannot watch for this
itself, as a detector or the CARLA client may hang while holding the interpreter's lock.
"""

import os
import signal
import sys
from contextlib import suppress

if __name__ == "__main__":
    child_id = int(sys.argv[1])
    os.read(0, 1)
    with suppress(OSError):
        if sys.platform == "win32":
            os.kill(child_id, signal.SIGTERM)
        else:
            os.killpg(child_id, signal.SIGKILL)
