"""`preemacs view`: serving an output folder to the user's browser until they stop it."""

import os
import socket
import sys
import webbrowser
from contextlib import suppress
from pathlib import Path

from PREEMACS.viewer.server import Viewer


def run_viewer(out: Path, port: int, opens_browser: bool) -> None:
    with Viewer(out, port) as viewer, suppress(KeyboardInterrupt):
        print(f"Open {viewer.url}")
        if "SSH_CONNECTION" in os.environ:
            tunnel = f"ssh -N -L {viewer.server_port}:127.0.0.1:{viewer.server_port} {socket.gethostname()}"
            print(f"On your own computer, first run: {tunnel}")
        print("Ctrl-C ends the viewer.", flush=True)
        has_screen = sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ}
        if opens_browser and has_screen and "SSH_CONNECTION" not in os.environ:
            webbrowser.open(viewer.url)
        viewer.serve_forever()
