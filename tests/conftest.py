import pytest


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    """In the checkout, a subprocess would import and compile the source, not what is installed."""
    monkeypatch.chdir(tmp_path)
