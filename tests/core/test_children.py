import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from lambdamu import InputError
from lambdamu.core import parallel
from lambdamu.core.children import ChildLost, in_children
from lambdamu.core.units import parse_time

# The child starts a process of its own, and then hangs without releasing the interpreter's lock.
PARENT = """
from functools import partial
from lambdamu.core.children import in_children
work = '''
import ctypes, os, signal, subprocess
signal.signal(signal.SIGTERM, signal.SIG_IGN)
from lambdamu.core.children import tell
tell(f"{os.getpid()} {subprocess.Popen(['sleep', '60']).pid}")
ctypes.PyDLL(None).sleep(60)
'''
in_children([partial(exec, work)], partial(print, flush=True))
"""


def is_running(process_id):
    try:
        return Path(f"/proc/{process_id}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="looks into /proc")
def test_a_hung_child_and_what_it_started_end_with_a_killed_parent():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        descendants = list(map(int, parent.stdout.readline().split()))
        assert list(map(is_running, descendants)) == [True, True]
        parent.kill()
    end = time.monotonic() + 20
    while any(map(is_running, descendants)) and time.monotonic() < end:
        time.sleep(0.01)
    assert not any(map(is_running, descendants))


def test_no_child_imports_from_the_working_folder(tmp_path, write, monkeypatch):
    for name in ("secrets", "pickle", "signal", "colorsys"):
        write("open('ran', 'w').close()", f"{name}.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", ".", str(tmp_path), *sys.path])
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    imports = ["import secrets", "import colorsys"]
    assert parallel.in_processes(exec, imports, "", worthwhile_from=2) == [None, None]
    assert not (tmp_path / "ran").exists()


def test_results_errors_and_deaths_come_back():
    assert len(set(in_children([os.getpid] * 2, print))) == 2
    assert len(set(in_children([os.getpid] * 3, print, reuse=True))) == 1
    assert in_children([partial(print, "noise"), partial(bytes, 1 << 20)], print, at_once=2) == [
        None,
        bytes(1 << 20),
    ]
    with pytest.raises(InputError, match="--at"):
        in_children([partial(parse_time, "soon", "--at", None)], print)
    with pytest.raises(RuntimeError, match="Odd"):
        in_children([partial(exec, "class Odd(Exception): pass\nraise Odd", {})], print)
    with pytest.raises(ChildLost, match='SIGABRT: "last words"'):
        in_children([partial(exec, "import os; os.write(2, b'last words'); os.abort()")], print)
