"""Where a controller keeps its state, and what that adds to its start, its reload and its stop."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

from flask import Flask

from stackweave.control.controller import Controller
from stackweave.control.intent.current import Intent
from stackweave.control.intent.edits import ReplaceNetwork
from stackweave.control.intent.resume import Resumption
from stackweave.control.intent.sqlite import SqliteStore
from stackweave.control.intent.store import Store
from stackweave.daemon.listeners import Endpoint
from stackweave.flows.choices import Choices
from stackweave.network.model import Network


class Keeper(ABC):
    """`Alone` is for a single controller, and `group.Group` for one of several."""

    store: Store
    intent: Intent
    """The intent that the controller starts with."""
    _controller: Controller

    @abstractmethod
    def start(self, controller: Controller, application: Flask, choices: Choices, api: Endpoint) -> None:
        """Called once the rules are known to compute, and before the API is served. Only now may it write."""

    def reload(self, network: Network) -> None:
        self._controller.edit(ReplaceNetwork(network, from_file=True))

    def stop(self) -> None:
        self._controller.stop()


class Alone(Keeper):
    def __init__(self, state: Path | None, resume: Callable[[Store], Resumption]) -> None:
        self.store = SqliteStore(state) if state else Store()
        self._resumption = resume(self.store)
        self.intent = self._resumption.intent

    def start(self, controller: Controller, application: Flask, choices: Choices, api: Endpoint) -> None:
        self._controller = controller
        if notice := self._resumption.commit(self.store):
            controller.events.warn("network", notice)
