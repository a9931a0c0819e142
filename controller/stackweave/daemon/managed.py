"""The controller inside a Ryu manager, which has the listener for switches and perhaps other apps."""

import os
import sys
from pathlib import Path
from typing import Any

from stackweave.control.controller import Controller
from stackweave.daemon.listeners import DEFAULT_API, Endpoint
from stackweave.daemon.service import start_controller
from stackweave.daemon.settings import Settings, read_token, require_token
from stackweave.errors import StackweaveError
from stackweave.flows.choices import Choices
from stackweave.openflow import datapaths


class ManagedApp(datapaths.DatapathApp):
    """Starts a controller with the settings in the environment."""

    MODE = "multilayer"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        try:
            controller = self._start_controller()
        except StackweaveError as error:
            print(f"stackweave: error: {error}", file=sys.stderr)
            sys.exit(2)
        super().__init__(*args, controller=controller, **kwargs)

    def _start_controller(self) -> Controller:
        net = os.environ.get("STACKWEAVE_NETWORK") or None
        learn = net is None or os.environ.get("STACKWEAVE_LEARN", "0") not in ("", "0")
        api = Endpoint.parse(os.environ.get("STACKWEAVE_API_LISTEN", DEFAULT_API), "STACKWEAVE_API_LISTEN")
        state = os.environ.get("STACKWEAVE_STATE")
        settings = Settings(Path(state) if state else None, read_token(None))
        require_token(api, settings.token)
        choices = Choices(mode=os.environ.get("STACKWEAVE_MODE", self.MODE), learn=learn)
        return start_controller(net, choices, [api.listen()], settings)[0]
