"""os-ken or Ryu under one set of names. Ryu is taken if it is already running, as it is in its own manager."""

import os
import sys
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

    from eventlet import tpool

    tpool.QUIET = True
    # One thread, since the locks that libraries take are green and do not work between real threads. Also, each
    # thread would get a heap of its own from malloc, and the process would grow as the work went round them.
    tpool.set_num_threads(1)


def unpatched(module: str) -> Any:
    """A module of the standard library as it is without eventlet."""
    return import_module("eventlet.patcher").original(module) if GREEN else import_module(module)


def offload(work: Callable[[], Any]) -> Any:
    """Under eventlet a computation must run in a real thread, or the switches' echoes go unanswered."""
    return tpool.execute(work) if GREEN else work()
