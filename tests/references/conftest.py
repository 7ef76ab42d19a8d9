import os
import shutil
import socket
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib.metadata import distribution

import pytest


class Handler(SimpleHTTPRequestHandler):
    """Serves a folder, once it has sent each of its server's `refusals`: a status and a Retry-After."""

    def do_GET(self):
        self.server.requests.append(self.path)
        if not self.server.refusals:
            return super().do_GET()
        status, retry_after = self.server.refusals.pop(0)
        self.send_response(status)
        self.send_header("Retry-After", retry_after)
        self.end_headers()


@pytest.fixture
def online(monkeypatch):
    """Allows downloads, with no proxy. A test that asks for this must point them at this machine."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("PREEMACS_OFFLINE")


@pytest.fixture
def serve(online):
    """Yields the function that starts a server for a folder."""
    servers = []

    def start(root, tls=None):
        server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root))
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.root, server.requests, server.refusals = root, [], []
        server.address = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def served(serve, tmp_path):
    (tmp_path / "served").mkdir()
    return serve(tmp_path / "served")


@pytest.fixture
def closed_port():
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        yield own.getsockname()[1]


@pytest.fixture
def home(published, tmp_path, monkeypatch):
    """A TemplateFlow home as its package lays it out, with the downloads done."""
    skeleton = distribution("templateflow").locate_file("templateflow/conf/templateflow-skel.zip")
    with zipfile.ZipFile(skeleton) as archive:
        archive.extractall(tmp_path / "home", [name for name in archive.namelist() if "NMT31Sym" in name])
    for name, source in published.items():
        assert (tmp_path / "home" / name).exists()
        shutil.copyfile(source, tmp_path / "home" / name)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "home"))
    return tmp_path / "home"
