"""Every error as an RFC 9457 problem document."""

import json
from http import HTTPStatus
from typing import Any

from flask import Flask, Response
from pydantic import BaseModel, ValidationError
from werkzeug.exceptions import HTTPException

from stackweave.control.intent.editor import EditFailed
from stackweave.control.intent.edits import Conflict, NotFound
from stackweave.control.intent.store import StoreError, Unavailable
from stackweave.errors import InputError, StackweaveError
from stackweave.network.document import first_error

MEDIA_TYPE = "application/problem+json"


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


def problem(status: int, detail: str) -> Response:
    document = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    return Response(json.dumps(document.model_dump()), status, content_type=MEDIA_TYPE)


def invalid_request(error: ValidationError) -> Response:
    return problem(400, str(first_error(error)))


def install(app: Flask) -> None:
    def http_error(error: HTTPException) -> Response:
        if isinstance(error.response, Response):
            return error.response
        response = problem(error.code or 500, error.description or "")
        response.headers.extend(
            (name, value) for name, value in error.get_headers() if name != "Content-Type"
        )
        return response

    def unavailable(error: Unavailable) -> Response:
        response = problem(503, str(error))
        response.headers["Retry-After"] = "1"
        return response

    app.register_error_handler(Unavailable, unavailable)
    app.register_error_handler(HTTPException, http_error)
    app.register_error_handler(InputError, lambda error: problem(400, str(error)))
    app.register_error_handler(NotFound, lambda error: problem(404, str(error)))
    app.register_error_handler(Conflict, lambda error: problem(409, str(error)))
    app.register_error_handler(EditFailed, lambda error: problem(503, str(error)))
    app.register_error_handler(StoreError, lambda error: problem(507, str(error)))
    app.register_error_handler(StackweaveError, lambda error: problem(422, str(error)))


def declare(schema: dict[str, Any]) -> dict[str, Any]:
    """Declare every route's errors as problem documents. The schema generator would declare them as lists."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for operations in schema["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("400", None)
            operation["responses"]["default"] = {"description": "A problem document", "content": content}
    # It also leaves nulls here, which OpenAPI does not allow.
    schema["components"] = {name: part for name, part in schema["components"].items() if part is not None}
    schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    schema["security"] = [{}, {"token": []}]
    return schema
