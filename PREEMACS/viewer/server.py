"""A server for one user's browser: on the loopback address, and only for requests that carry its token."""

import logging
import os
import re
import secrets
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

from PREEMACS.errors import InputError, PreemacsError
from PREEMACS.migration import migrate
from PREEMACS.outputs.dataset import started_animals
from PREEMACS.outputs.roll import call_roll
from PREEMACS.viewer.niivue import niivue_module
from PREEMACS.viewer.resuming import Access, last_port
from PREEMACS.viewer.routes import Answer, NotFoundError, Routes

LOOPBACK = "127.0.0.1"
OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")  # any port, since a tunnel has its own
MAX_BYTES = 200_000_000  # of a painted mask
TEXT = "text/plain; charset=utf-8"
# NiiVue keeps its fonts and textures in data URLs.
OWN_POLICY = (
    "default-src 'self'; img-src 'self' data: blob:; connect-src 'self' data:; frame-ancestors 'none'"
)
FOREIGN_POLICY = (
    "sandbox allow-scripts; default-src 'none'; img-src data:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)

log = logging.getLogger(__name__)


class Viewer(ThreadingHTTPServer):
    def __init__(self, out: Path, port: int = 0) -> None:
        """Listen on `port`, or with 0 on the one that the folder had last, or else on any free one."""
        migrate(out)
        if not (animals := started_animals(out)):
            raise InputError(
                f"{out} holds no animal: run `preemacs run` or `preemacs bids` with that OUT first."
            )
        niivue_module()
        if os.access(out, os.W_OK):
            call_roll(out.resolve())
        super().__init__((LOOPBACK, port), _Handler, bind_and_activate=False)
        try:
            self._listen(port, last_port(out))
        except (OSError, OverflowError) as error:
            self.socket.close()
            raise InputError(
                f"Port {port} cannot be used ({error}): choose another, or leave it out."
            ) from None
        self.access = Access.of(out, self.server_port)
        self.routes, self.token = Routes(out.resolve(), self.access.secret), self.access.token
        self.routes.prepare(animals[0].name)

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.server_port}/{self.token}/"

    def server_close(self) -> None:
        super().server_close()
        self.routes.close()

    def _listen(self, port: int, last: int) -> None:
        self.server_address = LOOPBACK, port or last
        try:
            self.server_bind()
        except OSError:
            self.server_address = LOOPBACK, port
            self.server_bind()
        self.server_activate()


class _Handler(BaseHTTPRequestHandler):
    server: Viewer
    timeout = 60

    def do_GET(self) -> None:
        status, answer = self._answered()
        headers = {
            "Content-Type": answer.kind,
            "Content-Length": str(len(answer.content)),
            "Content-Security-Policy": FOREIGN_POLICY if answer.is_foreign else OWN_POLICY,
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "same-origin",
            "Cache-Control": "no-store",
            "X-Version": answer.version,
        }
        with suppress(ConnectionError):  # the page has moved on
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.content)

    do_POST = do_GET

    def log_message(self, format: str, *arguments: object) -> None:
        """Print nothing, since each request's line holds the token."""

    def _answered(self) -> tuple[HTTPStatus, Answer]:
        token, *path = (unquote(part) for part in self.path.partition("?")[0].removeprefix("/").split("/"))
        if token == "salt" and self._is_from_own_page():
            return HTTPStatus.OK, _text(self.server.access.salt)
        is_known = secrets.compare_digest(token.encode(errors="replace"), self.server.token.encode())
        if not (is_known and self._is_from_own_page()):
            return HTTPStatus.FORBIDDEN, _text("Open the whole link that `preemacs view` printed.")
        try:
            if self.command == "GET":
                return HTTPStatus.OK, self.server.routes.get(path)
            if not 0 <= (size := int(self.headers.get("Content-Length", 0))) <= MAX_BYTES:
                return HTTPStatus.REQUEST_ENTITY_TOO_LARGE, _text("That is larger than any mask.")
            return HTTPStatus.OK, self.server.routes.post(path, self.rfile.read(size))
        except NotFoundError:
            return HTTPStatus.NOT_FOUND, _text("There is no such animal or result.")
        except PreemacsError as error:
            return HTTPStatus.CONFLICT, _text(str(error))
        except Exception as error:
            log.warning("%s failed (%s: %s).", "/".join(path), type(error).__name__, error)
            return HTTPStatus.INTERNAL_SERVER_ERROR, _text(f"That failed ({error}).")

    def _is_from_own_page(self) -> bool:
        """Refuse other sites that the browser has open."""
        host = self.headers.get("Host", "")
        origins = [f"http://{host}", *[None] * (self.command == "GET")]
        return bool(OWN_HOST.fullmatch(host)) and self.headers.get("Origin") in origins


def _text(message: str) -> Answer:
    return Answer(message.encode(errors="replace"), TEXT)
