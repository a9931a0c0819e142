"""The REST API. Its OpenAPI schema is generated from the models that the routes take and give."""

from typing import Any

from flask import Flask
from flask_openapi3.models.info import Info
from flask_openapi3.openapi import OpenAPI

import stackweave
from stackweave.api import (
    compact,
    drain,
    events,
    guard,
    inspection,
    labels,
    metrics,
    page,
    paths,
    policies,
    problems,
    reference,
    status,
    switches,
    topology,
    traces,
)
from stackweave.api.context import PREFIX, Context
from stackweave.control.controller import Controller
from stackweave.flows.choices import Choices


def create_app(controller: Controller, choices: Choices, framework: str, token: str | None = None) -> Flask:
    app = OpenAPI(
        __name__,
        info=Info(title="Stackweave", version=stackweave.__version__),
        doc_ui=False,
        static_folder=None,
        validation_error_status=400,
        validation_error_model=problems.Problem,
        validation_error_callback=problems.invalid_request,
    )
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.extensions["stackweave"] = Context(controller, choices, framework)
    problems.install(app)
    guard.install(app, token)
    metrics.install(app, controller)
    events.install(app)
    traces.install(app)
    for module in (
        status,
        topology,
        switches,
        inspection,
        drain,
        paths,
        labels,
        policies,
        traces,
        events,
        compact,
        page,
    ):
        app.register_api(module.routes)
    app.register_blueprint(page.assets)
    app.register_blueprint(reference.assets)
    schema = problems.declare(app.api_doc)
    schema["paths"][f"{PREFIX}/network"]["put"]["requestBody"] = topology.NETWORK_BODY

    def openapi() -> dict[str, Any]:
        return schema

    app.add_url_rule(f"{PREFIX}/openapi.json", view_func=openapi)
    return app
