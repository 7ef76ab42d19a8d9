"""The viewer's server, which listens on the loopback address alone."""

import os
import socket
from contextlib import suppress
from pathlib import Path

from werkzeug.serving import ThreadedWSGIServer, WSGIRequestHandler

from PREEMACS.errors import InputError
from PREEMACS.migration import migrate
from PREEMACS.outputs.dataset import started_animals
from PREEMACS.outputs.roll import call_roll
from PREEMACS.viewer.app import create_app
from PREEMACS.viewer.niivue import niivue_module
from PREEMACS.viewer.redoing import Redos
from PREEMACS.viewer.resuming import Access, last_port
from PREEMACS.viewer.routes import about_animal

LOOPBACK = "127.0.0.1"


class Viewer(ThreadedWSGIServer):
    def __init__(self, out: Path, port: int = 0) -> None:
        """Listen on `port`. With 0, take the port that the folder had last, or else any free one."""
        migrate(out)
        if not (animals := started_animals(out)):
            raise InputError(
                f"{out} holds no animal: run `preemacs run` or `preemacs bids` with that OUT first."
            )
        niivue_module()
        if os.access(out, os.W_OK):
            call_roll(out.resolve())
        # Werkzeug is given a socket, since it ends the process if it cannot bind one itself.
        with _listening_socket(port, last_port(out)) as listener:
            self.server_port = listener.getsockname()[1]
            self.access, self._redos = Access.of(out, self.server_port), Redos()
            app = create_app(out.resolve(), self.access, self._redos)
            super().__init__(LOOPBACK, self.server_port, app, _QuietHandler, fd=listener.fileno())
        # Load the first animal now. If that fails, the page will ask again and show the error.
        with app.app_context(), suppress(Exception):
            about_animal(animals[0].name)

    @property
    def token(self) -> str:
        return self.access.token

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.server_port}/{self.token}/"

    def server_close(self) -> None:
        super().server_close()
        self._redos.stop()


class _QuietHandler(WSGIRequestHandler):
    timeout = 60  # seconds, after which a silent connection gives up its thread

    def log(self, type: str, message: str, *arguments: object) -> None:
        """Log nothing, since each request's line holds the token."""


def _listening_socket(port: int, earlier_port: int) -> socket.socket:
    if not port:
        with suppress(OSError):
            return socket.create_server((LOOPBACK, earlier_port))
    try:
        return socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} cannot be used ({error}): choose another, or leave it out.") from None
