"""Private process, network and mount namespaces.

When the first process of a process namespace ends, the kernel ends all the others, and their interfaces and
mounts go with them. So a lab leaves nothing behind however it stops, and nothing is ever killed by name.
"""

import ctypes
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NoReturn

from stackweave.errors import InputError, StackweaveError
from stackweave.lab.requirements import LabError, call

_NEW_MOUNTS, _NEW_PROCESSES, _NEW_NETWORK = 0x0002_0000, 0x2000_0000, 0x4000_0000
_SET_PARENT_DEATH_SIGNAL = 1
_FROM_THE_TERMINAL = 0x80
_STOPS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_GRACE = 5

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int) -> None:
    if result:
        cause = os.strerror(ctypes.get_errno())
        raise LabError(f"cannot create namespaces: {cause}; a container needs --privileged")


def die_with_parent() -> None:
    _libc.prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def isolated(work: Callable[[], int]) -> int:
    """Run `work` in a child in new namespaces, and give its exit status. The caller can start no more children."""
    _check(_libc.unshare(_NEW_PROCESSES))
    sys.stdout.flush()
    signal.pthread_sigmask(signal.SIG_BLOCK, {*_STOPS, signal.SIGCHLD})
    if (first := os.fork()) == 0:
        _first_process(work)
    stopped_by = 0
    while not (ended := os.waitpid(first, os.WNOHANG))[0]:
        heard = signal.sigtimedwait({*_STOPS, signal.SIGCHLD}, _GRACE)
        if heard is None:
            if stopped_by:
                os.kill(first, signal.SIGKILL)
        # The terminal sends Ctrl-C to the work as well, and Mininet's prompt has its own use for it.
        elif heard.si_signo in _STOPS and (heard.si_signo, heard.si_code) != (
            signal.SIGINT,
            _FROM_THE_TERMINAL,
        ):
            stopped_by = heard.si_signo
            os.kill(first, signal.SIGTERM)
    return 128 + stopped_by if stopped_by else shell_status(os.waitstatus_to_exitcode(ended[1]))


def shell_status(code: int) -> int:
    """An exit code as a shell reports it: 128 plus the signal, for a process that one ended."""
    return 128 - code if code < 0 else code


def _first_process(work: Callable[[], int]) -> NoReturn:
    """Reap orphans, pass on the request to stop, and end with the worker."""
    die_with_parent()
    if (worker := os.fork()) == 0:
        os._exit(_worker(work))
    while True:
        if signal.sigwait({signal.SIGTERM, signal.SIGCHLD}) == signal.SIGTERM:
            os.kill(worker, signal.SIGTERM)
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == worker:
                os._exit(shell_status(os.waitstatus_to_exitcode(ended[1])))


def _worker(work: Callable[[], int]) -> int:
    try:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
        # A shell's background job starts with SIGINT ignored, and the hosts' programs would inherit that.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, set())
        _check(_libc.unshare(_NEW_NETWORK | _NEW_MOUNTS))
        call("mount", "--no-mtab", "--make-rprivate", "/")
        for kind, place in (("proc", "/proc"), ("sysfs", "/sys"), ("tmpfs", "/run")):
            call("mount", "--no-mtab", "-t", kind, kind, place)
        call("ip", "link", "set", "lo", "up")
        status = work()
        sys.stdout.flush()
        return status
    except StackweaveError as error:
        print(f"stackweave: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except (KeyboardInterrupt, BrokenPipeError):
        return 128 + signal.SIGINT
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except BaseException:
        traceback.print_exc()
        return 1


def socket_in(pid: int, family: int, kind: int = socket.SOCK_STREAM) -> socket.socket:
    """A socket in the network namespace of this process."""

    def enter() -> socket.socket:
        with open(f"/proc/{pid}/ns/net") as namespace:
            _check(_libc.setns(namespace.fileno(), _NEW_NETWORK))
        return socket.socket(family, kind)

    # Entering a namespace changes the calling thread, so use a throwaway thread.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(enter).result()
