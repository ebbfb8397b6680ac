import pytest


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    """Participants write logs and address files into the working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
