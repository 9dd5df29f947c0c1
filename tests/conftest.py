"""Fixtures for all tests."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")

# The tests leave the user's own cache alone.
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".numba_cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# An idle scheduler or worker would otherwise take processor time to watch itself, many times a second.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
os.environ["DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL"] = "1s"
os.environ["DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL"] = "2s"


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no core waits for one at the end."""
    longest = {"test_docs.py", "execution", "isolation", "procedures", "workflows"}
    items.sort(key=lambda item: longest.isdisjoint(item.path.parts[-2:]))
    gc.freeze()  # so that no later collection searches the libraries


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(autouse=True)
def light_children(monkeypatch):
    """A test's own module sets up no library, and would cost every child two seconds to import again."""
    from rscc.isolation import parcel

    whole, folder = parcel.Source, str(Path(__file__).parent)
    monkeypatch.setattr(
        parcel, "Source", lambda file, lines: whole(file, [] if file.startswith(folder) else lines)
    )
