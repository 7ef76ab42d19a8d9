"""Letting a page that is still open, with its unsaved strokes, go on after the viewer is started again.

The viewer returns to its port, and has a new token. The page works that out from a secret that it was given
and never sends, so a program that listens on the port meanwhile learns nothing of use.
"""

import hmac
import os
import secrets
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from platformdirs import user_state_path

from PREEMACS.system.files import digest_of


@dataclass(frozen=True)
class Access:
    secret: str  # each output folder has one for each port
    salt: str = field(default_factory=lambda: secrets.token_hex(16))  # anyone may ask for it

    @classmethod
    def of(cls, out: Path, port: int) -> "Access":
        """Read the secret from a file that only this user can open, or make one."""
        path, secret = _folder(out) / str(port), secrets.token_hex(32)
        with suppress(OSError):  # with no place for it, a restart needs the new link
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+") as stream:
                secret = stream.read() or secret
                stream.seek(0)
                stream.write(secret)
        return cls(secret)

    @property
    def token(self) -> str:
        return hmac.new(self.secret.encode(), self.salt.encode(), "sha256").hexdigest()[:32]


def last_port(out: Path) -> int:
    """Return the port on which this user last viewed the folder, or 0."""
    with suppress(OSError, ValueError):
        return int(max(_folder(out).iterdir(), key=os.path.getmtime).name)
    return 0


def _folder(out: Path) -> Path:
    return user_state_path("preemacs") / "viewer" / digest_of(str(out.resolve()))
