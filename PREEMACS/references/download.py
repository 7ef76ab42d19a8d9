"""Downloading published files, with messages that name the cause of a failure."""

import logging
import os
import re
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

import pooch
import requests

from PREEMACS.errors import PreemacsError
from PREEMACS.system.files import atomic

OFFLINE = "PREEMACS_OFFLINE"
FIRST_ANSWER_SECONDS = 4.0  # a run that has no network loses this much time
STALL_SECONDS = 15.0  # for a server that has answered before
BUSY_STATUSES = (429, 500, 502, 503, 504)
RETRY_SECONDS = (1, 2, 4)  # the wait before each retry, unless the server names one
MAX_RETRY_SECONDS = 20  # a server may ask for an hour
MAX_BYTES = 64 * 2**20  # many times the largest published file

log = logging.getLogger(__name__)


class UnavailableError(PreemacsError):
    """A file is not on this machine, and cannot be fetched."""


def is_offline() -> bool:
    """Return whether the user has ruled out the network."""
    return os.environ.get(OFFLINE, "0") not in ("", "0")


@dataclass
class Server:
    """A server of published files. `holds` says what they are, for the log."""

    address: str
    holds: str
    _has_answered: bool = False

    def fetch(self, name: str, checksum: str, path: Path) -> Path:
        """Download the file `name` to `path`, unless that has the `checksum`, such as md5:0a1b, already."""
        pooch.get_logger().disabled = True  # it would print every address to stderr
        try:
            pooch.retrieve(f"{self.address}/{name}", checksum, path.name, path.parent, downloader=self._save)
        except ValueError as error:
            raise UnavailableError(
                f"the download of {path.name} has the wrong checksum, "
                "as when it is damaged on the way or a network wants a login"
            ) from error
        finally:
            pooch.get_logger().disabled = False
        return path

    def _save(self, url: str, destination: str, _: object) -> None:
        """Stand in for pooch's own downloader, which has no deadline and ignores Retry-After."""
        if is_offline():
            raise UnavailableError(f"{OFFLINE} is set")
        try:
            with self._get_patiently(url) as answer:
                content = _content(answer)
        except (OSError, ValueError) as error:
            without_passwords = re.sub(r"//\S*@", "//", self._cause(error))
            raise UnavailableError(without_passwords[:400]) from error
        # This replaces pooch's temporary file, which only its owner could read in a shared cache.
        with atomic(Path(destination)) as partial:
            partial.write_bytes(content)

    def _get_patiently(self, url: str) -> requests.Response:
        """Repeat a request while the server is busy. Any other failure ends it at once."""
        for seconds in RETRY_SECONDS:
            answer = self._get(url)
            if answer.status_code not in BUSY_STATUSES:
                return answer
            answer.close()
            asked = answer.headers.get("Retry-After", "")
            time.sleep(min(int(asked), MAX_RETRY_SECONDS) if asked.isdecimal() else seconds)
        return self._get(url)

    def _get(self, url: str) -> requests.Response:
        """Make one request. A timeout alone leaves out DNS, and starts anew for each address of a host."""
        request: Future[requests.Response] = Future()

        def send() -> None:
            try:
                request.set_result(requests.get(url, stream=True, timeout=STALL_SECONDS))
            except Exception as error:
                request.set_exception(error)

        threading.Thread(target=send, daemon=True).start()
        answer = request.result(STALL_SECONDS if self._has_answered else FIRST_ANSWER_SECONDS)
        if not self._has_answered:
            log.info("Fetching %s", self.holds)
        self._has_answered = True
        return answer

    def _cause(self, error: BaseException) -> str:
        if isinstance(error, requests.HTTPError) and error.response is not None:
            return f"{self.address} answered {error.response.status_code} {error.response.reason}"
        root = error
        while earlier := root.__cause__ or root.__context__:
            root = earlier
        detail = " ".join(str(root).split()) or "timed out"
        if isinstance(error, requests.exceptions.SSLError):
            return f"the TLS connection to {self.address} failed ({detail}), so check REQUESTS_CA_BUNDLE"
        if requests.utils.select_proxy(self.address, requests.utils.get_environ_proxies(self.address)):
            return f"the connection through your proxy to {self.address} failed ({detail})"
        return f"the connection to {self.address} failed ({detail})"


def _content(answer: requests.Response) -> bytes:
    answer.raise_for_status()
    content = bytearray()
    for chunk in answer.iter_content(2**16):
        content += chunk
        if len(content) > MAX_BYTES:
            raise UnavailableError("the server's answer is far larger than the published file")
    return bytes(content)
