import threading

import pytest

from PREEMACS.viewer.server import Viewer


@pytest.fixture
def served():
    """Starts a viewer of a folder, for the length of a test."""
    viewers = []

    def serve(out):
        viewers.append(viewer := Viewer(out))
        threading.Thread(target=viewer.serve_forever, args=(0.05,), daemon=True).start()
        return viewer

    yield serve
    for viewer in viewers:
        viewer.shutdown()
        viewer.server_close()
