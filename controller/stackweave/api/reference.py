"""The API reference at /reference: Swagger UI, served from the files of flask-openapi3's Swagger package.

The package's own page has an inline script, which the content security policy forbids. So static/reference.html
loads the package's files, and static/js/reference.js starts Swagger UI.
"""

from importlib.resources import files

from flask import Blueprint, Response, send_from_directory

from stackweave.api import page

POLICY = page.POLICY.replace("img-src 'self'", "img-src 'self' data:")
"""Swagger UI's style sheet embeds its icons as `data:` URLs."""

assets = Blueprint("reference", __name__, url_prefix="/reference")


@assets.get("")
def index() -> Response:
    return page.assets.send_static_file("reference.html")


@assets.get("/<any(css, js):folder>/<name>")
def swagger_file(folder: str, name: str) -> Response:
    return send_from_directory(str(files("flask_openapi3_swagger") / "templates/swagger" / folder), name)


@assets.after_request
def _set_policy(response: Response) -> Response:
    response.headers["Content-Security-Policy"] = POLICY
    return response
