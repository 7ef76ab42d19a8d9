import pytest


@pytest.fixture
def stand_in(install_stand_in, monkeypatch, tmp_path):
    """Sets up a stand-in for one version of FreeSurfer, and returns its folder."""

    def set_up(version="7.4.1"):
        for name, value in install_stand_in(home := tmp_path / f"stand-in {version}", version).items():
            monkeypatch.setenv(name, value)
        return home

    return set_up
