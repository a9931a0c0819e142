"""Ryu 4.34 on a current eventlet, and Ryu's own manager with the repair that it needs there."""

import logging
import os
import sys
import warnings
from importlib.util import find_spec

from stackweave.errors import StackweaveError


def prepare_ryu() -> None:
    """Turn threads and sockets into eventlet's, as Ryu's manager does. Call this before anything starts."""
    if not (find_spec("ryu") and find_spec("eventlet")):
        raise StackweaveError("Ryu is not installed; run `make ryu` in Stackweave's checkout, or use os-ken")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # eventlet's notice that it is deprecated
        import eventlet

        # It looks inside every object for locks, and logs a traceback for pydantic's unbuilt validators.
        logging.disable(logging.ERROR)
        eventlet.monkey_patch()
        logging.disable(logging.NOTSET)
    import eventlet.wsgi

    # Ryu imports this name, which eventlet has dropped.
    vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())
    import ryu.lib.hub  # noqa: F401  From here on, `framework` takes Ryu.


def main() -> None:
    """`ryu-manager`, listening on loopback unless its own options say otherwise."""
    try:
        prepare_ryu()
    except StackweaveError as error:
        sys.exit(f"{os.path.basename(sys.argv[0])}: {error}")
    from ryu.cmd import manager

    for option in ("ofp_listen_host", "wsapi_host"):
        manager.CONF.set_default(option, "127.0.0.1")
    manager.main()
