import pytest

from PREEMACS.projection.volumes import PlacedVolume


@pytest.fixture
def unchecked(monkeypatch):
    """Saves the time of the picture."""
    monkeypatch.setattr(PlacedVolume, "write_checks", lambda *_: [])
