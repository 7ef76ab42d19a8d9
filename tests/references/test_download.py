"""Downloads from servers and proxies on this machine that are busy, silent, untrusted or wrong."""

import hashlib
import shutil
import socket
import ssl
import subprocess
import sys
import time
from types import SimpleNamespace

import pooch
import pytest

from PREEMACS.references import download
from PREEMACS.references.download import Server, UnavailableError

CONTENT = b"a sphere"
CHECKSUM = f"sha256:{hashlib.sha256(CONTENT).hexdigest()}"


@pytest.fixture
def fetch(served, tmp_path):
    (served.root / "file").write_bytes(CONTENT)
    return lambda address=served.address: Server(address, "it").fetch("file", CHECKSUM, tmp_path / "to/file")


@pytest.fixture
def waits(monkeypatch):
    """The seconds that downloads would have waited."""
    seconds = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=seconds.append))
    return seconds


def test_a_download_is_as_readable_as_any_new_file(fetch, tmp_path):
    (tmp_path / "plain").touch()
    path = fetch()
    assert path.read_bytes() == CONTENT and path.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_busy_server_is_asked_again_after_a_bounded_wait(fetch, served, waits):
    served.refusals += [(429, "3"), (503, "3600"), (500, "soon")]
    assert fetch().read_bytes() == CONTENT
    assert waits == [3, download.MAX_RETRY_SECONDS, 4]


@pytest.mark.parametrize(("status", "retries"), [("429 Too Many Requests", 3), ("403 Forbidden", 0)])
def test_a_lasting_refusal_is_named(fetch, served, waits, status, retries):
    served.refusals += [(int(status[:3]), "1")] * 9
    with pytest.raises(UnavailableError, match=f"answered {status}"):
        fetch()
    assert len(waits) == retries


@pytest.mark.parametrize(("content", "cause"), [(b"a spher", "wrong checksum"), (b"a" * 101, "far larger")])
def test_a_wrong_file_is_not_kept(fetch, served, tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(download, "MAX_BYTES", 100)
    (served.root / "file").write_bytes(content)
    with pytest.raises(UnavailableError, match=cause):
        fetch()
    assert list((tmp_path / "to").iterdir()) == []


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl, to make a certificate")
def test_an_untrusted_certificate_is_named_and_the_remedy_works(fetch, serve, tmp_path, monkeypatch, waits):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    options = [
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    ]
    subprocess.run(
        ["openssl", *options, "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    address = serve(tmp_path / "served", tls).address
    with pytest.raises(
        UnavailableError, match=r"TLS connection.*self.signed certificate.*REQUESTS_CA_BUNDLE"
    ):
        fetch(address)
    assert not waits
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert fetch(address).read_bytes() == CONTENT


@pytest.mark.parametrize(("port", "cause"), [(None, "Connection refused"), ("none", "")])
def test_a_dead_proxy_is_named_without_its_password(fetch, closed_port, monkeypatch, waits, port, cause):
    monkeypatch.setenv("http_proxy", f"http://me:secret@127.0.0.1:{port or closed_port}")
    monkeypatch.delenv("no_proxy")
    with pytest.raises(UnavailableError, match=f"through your proxy.*{cause}") as error:
        fetch()
    assert "secret" not in str(error.value) and not waits


def test_a_look_up_that_hangs_is_not_waited_for(fetch, monkeypatch):
    def hang(*_):
        time.sleep(5)
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    monkeypatch.setattr(download, "FIRST_ANSWER_SECONDS", 0.1)
    start = time.monotonic()
    with pytest.raises(UnavailableError, match="timed out"):
        fetch()
    assert time.monotonic() - start < 4


def test_offline_asks_no_server(fetch, served, monkeypatch):
    monkeypatch.setenv("PREEMACS_OFFLINE", "1")
    with pytest.raises(UnavailableError, match="PREEMACS_OFFLINE is set"):
        fetch()
    assert served.requests == []


def test_pooch_is_silent_for_our_downloads_alone(fetch, caplog, monkeypatch):
    monkeypatch.setattr(pooch.get_logger(), "handlers", [caplog.handler])
    pooch.get_logger().info("before")
    fetch()
    pooch.get_logger().info("after")
    assert [record.message for record in caplog.records if record.name == "pooch"] == ["before", "after"]


def test_processes_fetch_one_file_side_by_side_and_print_nothing(fetch, served, tmp_path):
    program = f"""
from pathlib import Path
from PREEMACS.references.download import Server
path = Server({served.address!r}, "it").fetch("file", {CHECKSUM!r}, Path({str(tmp_path / "to/file")!r}))
assert path.read_bytes() == {CONTENT!r}
"""
    command = [sys.executable, "-c", program]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) for _ in range(3)]
    assert [(run.communicate()[0], run.returncode) for run in runs] == [(b"", 0)] * 3
    assert list((tmp_path / "to").iterdir()) == [tmp_path / "to/file"]
