"""Start CARLA's traffic manager, the autopilot of all cars, without an open port.

The traffic manager runs inside the client, and also listens on all network interfaces for other
clients, without authentication. CARLA has no setting against that. So it is started in a thread in
which a seccomp filter of Linux makes `listen` do nothing. Only that thread and those that it
starts have the filter.
"""

import ctypes
import errno
import platform
import socket
import struct
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from lambdamu.core.errors import InputError
from lambdamu.perception.carla.server import Simulator

_DEFAULT_PORT = 8000
# The numbers of the system calls listen, accept and accept4.
_SYSTEM_CALLS = {"x86_64": (50, 43, 288), "aarch64": (201, 202, 242)}
# Constants of the system call prctl.
_PR_SET_SECCOMP, _PR_SET_NO_NEW_PRIVS, _SECCOMP_MODE_FILTER = 22, 38, 2
# Instructions of classic BPF, and what a filter may return.
_LOAD_WORD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_ALLOW, _SKIP_WITH_ERRNO = 0x7FFF0000, 0x00050000


def start_traffic_manager(client: Any, simulator: Simulator) -> Any:
    """Start a new traffic manager, which listens only if the user has allowed that."""
    if simulator.open_traffic_port:
        return _start_on_port(client, simulator.traffic_port or _DEFAULT_PORT)
    # With a port that the server knows already, we would join another client's traffic manager,
    # and later shut it down.
    port = simulator.traffic_port or _free_port()
    return _run_without_listening(lambda: _start_on_port(client, port))


def check_port_can_be_closed(simulator: Simulator) -> None:
    """Refuse, before the server is touched, a system on which listening cannot be prevented."""
    if not simulator.open_traffic_port:
        _run_without_listening(lambda: None)


def _run_without_listening(work: Callable[[], Any]) -> Any:
    """The result of `work`, done in a new thread that cannot listen on any port."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(_forbid_listening).result()
        return thread.submit(work).result()


def _start_on_port(client: Any, port: int) -> Any:
    try:
        return client.get_trafficmanager(port)
    except RuntimeError as error:
        remedy = "Choose a free --traffic-port."
        raise InputError(f"No traffic manager could start: {error}", remedy) from None


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _forbid_listening() -> None:
    """Keep the calling thread from ever listening, and check on a socket that this has worked."""
    if sys.platform == "linux" and (calls := _SYSTEM_CALLS.get(platform.machine())):
        listen, accept, accept4 = calls
        # `listen` reports success, and `accept` that nobody is waiting. Any other error of `accept`
        # would make the traffic manager repeat it without a pause.
        _filter_system_calls({listen: 0, accept: errno.EAGAIN, accept4: errno.EAGAIN})
        with socket.create_server(("127.0.0.1", 0)) as probe:
            if not probe.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
                return
    raise InputError(
        "CARLA's traffic manager opens a port to all hosts, without authentication, and on this "
        "system that cannot be prevented.",
        "Block the port (8000, or --traffic-port) in a firewall, and give --open-traffic-port.",
    )


def _filter_system_calls(errno_by_call: dict[int, int]) -> None:
    """Install a seccomp filter under which these system calls only return the given errno."""
    # An instruction is (code, jump if true, jump if false, operand). The first one loads the
    # number of the system call, which is at offset 0.
    program = [(_LOAD_WORD, 0, 0, 0)]
    for call, code in errno_by_call.items():
        program += [(_JUMP_IF_EQUAL, 0, 1, call), (_RETURN, 0, 0, _SKIP_WITH_ERRNO | code)]
    program.append((_RETURN, 0, 0, _ALLOW))
    packed = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    sock_fprog = struct.pack("HP", len(program), ctypes.addressof(packed))
    prctl = ctypes.CDLL(None).prctl
    word = ctypes.c_ulong
    prctl(_PR_SET_NO_NEW_PRIVS, word(1), word(0), word(0), word(0))
    prctl(_PR_SET_SECCOMP, word(_SECCOMP_MODE_FILTER), sock_fprog, word(0), word(0))
