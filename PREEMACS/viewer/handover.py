"""Giving the link to the user and their browser, and to no other user of the machine."""

import os
import stat
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

REDIRECT = """<!DOCTYPE html>
<meta http-equiv="refresh" content="0;url={url}">
<title>PREEMACS</title>
<a href="{url}">Open the viewer</a>
"""


def print_link(url: str) -> None:
    """Print the link. If that goes to a file, such as a job's log, close the file to other users first."""
    with suppress(OSError):
        if stat.S_ISREG(mode := os.fstat(sys.stdout.fileno()).st_mode):
            os.fchmod(sys.stdout.fileno(), mode & stat.S_IRWXU)
    print(f"Open {url}")


@contextmanager
def opened_in_browser(url: str) -> Iterator[None]:
    """Open a private file that leads to the link, since anyone can read a browser's command line."""
    home = Path.home()
    is_confined = (home / "snap").is_dir() and os.access(home, os.W_OK)  # Ubuntu's browsers cannot see /tmp
    with TemporaryDirectory(prefix="preemacs-view-", dir=home if is_confined else None) as folder:
        (page := Path(folder) / "open.html").touch(0o600)
        page.write_text(REDIRECT.format(url=url))
        # With some browsers this call waits until they end, and they wait for the server.
        threading.Thread(target=webbrowser.open, args=(page.as_uri(),), daemon=True).start()
        yield
