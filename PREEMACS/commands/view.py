"""`preemacs view`: serving an output folder to the user's browser until they stop it."""

import os
import signal
import socket
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from PREEMACS.viewer.handover import opened_in_browser, print_link
from PREEMACS.viewer.server import Viewer


def run_viewer(out: Path, port: int, opens_browser: bool) -> None:
    """Print the link to a viewer of the folder, and serve it until Ctrl-C."""
    with Viewer(out, port) as viewer, suppress(KeyboardInterrupt), ExitStack() as stack:
        for ending in (signal.SIGTERM, signal.SIGHUP):  # tidy up as after Ctrl-C, unless nohup is in force
            if signal.getsignal(ending) == signal.SIG_DFL:
                with suppress(ValueError):  # only the main thread can
                    stack.callback(signal.signal, ending, signal.signal(ending, signal.default_int_handler))
        print_link(viewer.url)
        if "SSH_CONNECTION" in os.environ:
            tunnel = f"ssh -N -L {viewer.server_port}:127.0.0.1:{viewer.server_port} {socket.gethostname()}"
            print(f"On your own computer, first run: {tunnel}")
        print("Ctrl-C ends the viewer.", flush=True)
        has_screen = sys.platform == "darwin" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
        if opens_browser and has_screen and "SSH_CONNECTION" not in os.environ:
            stack.enter_context(opened_in_browser(viewer.url))
        viewer.serve_forever()
