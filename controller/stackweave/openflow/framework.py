"""os-ken or Ryu under one set of names. Ryu is taken if it is already running, as it is in its own manager."""

import os
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any

GREEN = "ryu.lib.hub" in sys.modules
NAME = "ryu" if GREEN else "os-ken"


def _module(name: str) -> Any:
    return import_module(f"{'ryu' if GREEN else 'os_ken'}.{name}")


app_manager = _module("base.app_manager")
App = app_manager.RyuApp if GREEN else app_manager.OSKenApp
CONF = _module("cfg").CONF
events = _module("controller.ofp_event")
handler = _module("controller.handler")
hub = _module("lib.hub")
ofproto = _module("ofproto.ofproto_v1_3")
parser = _module("ofproto.ofproto_v1_3_parser")
framing = _module("ofproto.ofproto_parser")
connections = _module("controller.controller")
handshake = _module("controller.ofp_handler")

if GREEN:
    # Green threads share one core, and a pool of them cannot be used from the real threads of `offload`.
    os.environ["NUMBA_NUM_THREADS"] = "1"

_one_at_a_time = threading.Lock()


def expect_switches(count: int) -> None:
    """Let a thread keep the interpreter's lock for longer, the more threads there are.

    os-ken takes three a switch. Each that waits for the lock wakes once an interval to ask for it, and at the
    usual 5 ms a few hundred switches leave no time for anything else.
    """
    if not GREEN:
        sys.setswitchinterval(max(0.005, count / 5000))


def offload(work: Callable[[], Any]) -> Any:
    """Under eventlet a computation must run in a real thread, or the switches' echoes go unanswered."""
    if not GREEN:
        return work()
    from eventlet import tpool

    tpool.QUIET = True
    with _one_at_a_time:  # The locks that libraries take are green, and do not work between real threads.
        return tpool.execute(work)
