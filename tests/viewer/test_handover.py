"""The viewer's token reaches the user's browser, and no place that other users can read."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from PREEMACS.viewer import handover

BROWSER = """
import json, os, re, signal, sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

try:
    visit = build_opener(ProxyHandler({})).open
    with visit(sys.argv[1]) as redirect:
        page = Path(redirect.fp.name)
        url = re.search(r'url=(.*?)"', redirect.read().decode())[1]
    seen = {"page": str(page), "modes": [page.stat().st_mode, page.parent.stat().st_mode], "url": url}
    seen |= {"status": visit(url).status, "public": str([sys.argv, os.environ])}
    Path(__file__).with_suffix(".json").write_text(json.dumps(seen))
finally:
    os.kill(os.getppid(), signal.SIGTERM)
"""


def test_the_browser_is_given_a_private_file_that_goes_with_the_viewer(small, tmp_path):
    (browser := tmp_path / "browser.py").write_text(BROWSER)
    variables = {name: value for name, value in os.environ.items() if name != "SSH_CONNECTION"}
    variables |= {"BROWSER": f"{sys.executable} {browser} %s", "DISPLAY": "stand-in"}
    variables |= {"XDG_STATE_HOME": str(tmp_path / "state"), "HOME": str(tmp_path)}
    with (log := tmp_path / "job.log").open("w") as stream:
        log.chmod(0o644)
        command = [sys.executable, "-m", "PREEMACS", "view", small.out]
        subprocess.run(command, stdout=stream, env=variables, umask=0, check=True, timeout=300)
    seen = json.loads(browser.with_suffix(".json").read_text())
    assert seen["status"] == 200 and f"Open {seen['url']}" in log.read_text()
    assert re.search(r"\w{32}", seen["url"])[0] not in seen["public"]
    assert [mode & 0o77 for mode in (*seen["modes"], log.stat().st_mode)] == [0, 0, 0]
    assert not Path(seen["page"]).parent.exists()


def test_a_confined_browser_finds_the_file_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(handover.webbrowser, "open", lambda _: True)
    (tmp_path / "snap").mkdir()
    with handover.opened_in_browser("link"):
        assert len([*tmp_path.glob("[!.]*/*.html")]) == 1
    assert [*tmp_path.iterdir()] == [tmp_path / "snap"]
