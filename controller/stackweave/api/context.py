"""What the routes share."""

from dataclasses import dataclass

from flask import current_app
from flask_openapi3.blueprint import APIBlueprint
from flask_openapi3.models.tag import Tag

from stackweave.control.controller import Controller
from stackweave.control.snapshot import Snapshot
from stackweave.flows.choices import Choices

PREFIX = "/api/v1"


@dataclass(frozen=True)
class Context:
    controller: Controller
    choices: Choices
    framework: str


def context() -> Context:
    found: Context = current_app.extensions["stackweave"]
    return found


def snapshot() -> Snapshot:
    """The controller's current state. A route calls this once, so that its whole answer is consistent."""
    return context().controller.snapshot


def blueprint(name: str) -> APIBlueprint:
    return APIBlueprint(name, __name__, url_prefix=PREFIX, abp_tags=[Tag(name=name)])
