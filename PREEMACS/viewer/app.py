"""The viewer's Flask application, which answers only its own page, and only with the token."""

import logging
import re
import secrets
from http import HTTPStatus
from pathlib import Path

from flask import Flask, Response, current_app, request
from werkzeug.exceptions import HTTPException

from PREEMACS.errors import PreemacsError
from PREEMACS.viewer.redoing import Redos
from PREEMACS.viewer.resuming import Access
from PREEMACS.viewer.routes import routes

OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")  # any port, since a tunnel has its own
MAX_BYTES = 200_000_000  # more than any painted mask
# NiiVue keeps its fonts and textures in data URLs.
OWN_POLICY = (
    "default-src 'self'; img-src 'self' data: blob:; connect-src 'self' data:; frame-ancestors 'none'"
)
HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
REFUSALS: dict[int, str] = {
    HTTPStatus.NOT_FOUND: "There is no such animal or result.",
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: "That is larger than any mask.",
}

log = logging.getLogger(__name__)


def create_app(out: Path, access: Access, redos: Redos) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config.update(DEBUG=False, MAX_CONTENT_LENGTH=MAX_BYTES, OUT=out, ACCESS=access, REDOS=redos)
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.add_url_rule("/salt", "salt", lambda: _text(access.salt))
    app.register_blueprint(routes, url_prefix=f"/{access.token}")
    app.before_request(_refuse_strangers)
    app.after_request(_add_security_headers)
    app.register_error_handler(Exception, _explain_error)
    return app


def _refuse_strangers() -> Response | None:
    token = request.path.split("/")[1].encode()
    has_token = secrets.compare_digest(token, current_app.config["ACCESS"].token.encode())
    if _is_from_own_page() and (has_token or request.endpoint == "salt"):
        return None
    return _text("Open the whole link that `preemacs view` printed.", HTTPStatus.FORBIDDEN)


def _is_from_own_page() -> bool:
    """Tell the viewer's page from other sites in the browser, which names no origin when it only reads."""
    host, origin = request.headers.get("Host", ""), request.origin
    is_own_origin = origin == f"http://{host}" or (origin is None and request.method == "GET")
    return bool(OWN_HOST.fullmatch(host)) and is_own_origin


def _add_security_headers(response: Response) -> Response:
    response.headers.setdefault("Content-Security-Policy", OWN_POLICY)
    response.headers.update(HEADERS)
    return response


def _explain_error(error: Exception) -> Response:
    """Answer with a sentence that the page can show. Flask's own handler would log the token."""
    if isinstance(error, HTTPException) and error.code:
        return _text(REFUSALS.get(error.code, error.name), error.code)
    if isinstance(error, PreemacsError):
        return _text(str(error), HTTPStatus.CONFLICT)
    path_after_token = request.path.split("/", 2)[-1]
    log.warning("%s failed (%s: %s).", path_after_token, type(error).__name__, error)
    return _text(f"That failed ({error}).", HTTPStatus.INTERNAL_SERVER_ERROR)


def _text(message: str, status: int = HTTPStatus.OK) -> Response:
    return Response(message.encode(errors="replace"), status, mimetype="text/plain")
