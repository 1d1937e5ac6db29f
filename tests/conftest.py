import gc

import pytest


def pytest_configure(config):
    config.addinivalue_line("markers", "full_advice: search for the notes' advice at full length")


def pytest_collection_finish():
    """Keep the collector from going through every imported module again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    """In the checkout, a subprocess would import and compile the source, not what is installed."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def brief_advice(request, monkeypatch):
    """The searches that word a result's notes take far longer than a small problem's proof.

    They change no network and no bound, so they run briefly unless a test is marked.
    """
    if request.node.get_closest_marker("full_advice") is None:
        monkeypatch.setattr("pyomo_hen.engine.advice._EFFORT", 200)


@pytest.fixture(autouse=True, scope="session")
def impatient():
    """A search of any shape waits seconds for a last gain, which no problem here needs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyomo_hen.engine.path_search._PATIENCE", 0.002)
        patch.setattr("pyomo_hen.engine.path_search._LEAST_PATIENCE", 0.05)
        patch.setattr("pyomo_hen.engine.path_search._LEAST_BOUND_WORK", 0.1)
        patch.setattr("pyomo_hen.engine.path_search._SHARE_OF_GAP", 2.0)
        patch.setattr("pyomo_hen.engine.path_search._SHARE_OF_COST", 0.02)
        patch.setattr("pyomo_hen.engine.alternatives._EFFORT", 4000)
        patch.setattr("pyomo_hen.engine.plans._EFFORT", 1000)
        patch.setattr("pyomo_hen.engine.plans._STEP_EFFORT", 15_000)
        yield
