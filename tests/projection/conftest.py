import pytest


@pytest.fixture
def unchecked(monkeypatch):
    """Leave out the picture of a mapped volume, which is slow to draw."""
    monkeypatch.setattr("PREEMACS.commands.map._write_checks", lambda *_: [])
