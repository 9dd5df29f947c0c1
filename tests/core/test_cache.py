"""The cache of compiled loops."""

import os
import subprocess
import sys

SCRIPT = """
import numpy as np
from rscc.simulation.moments import absorb, no_moments

moments = no_moments(1).copy()
absorb(moments, np.array([[1.0, 2.0, 6.0]]), np.array([0]), None)
print(moments[1, 0], sum(absorb._machine_code._cache_hits.values()))
"""


def start(**variables):
    variables = {"PATH": os.environ["PATH"], **{key: str(value) for key, value in variables.items()}}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=variables, stdout=subprocess.PIPE, text=True)


def was_cached(process):
    mean, hits = process.communicate()[0].split()
    assert mean == "3.0"
    return hits == "1"


def test_two_processes_fill_the_users_cache_at_once_and_a_damaged_file_is_replaced(tmp_path):
    for process in [start(HOME=tmp_path) for _ in range(2)]:
        was_cached(process)
    (file,) = (tmp_path / ".cache/rscc").iterdir()
    assert was_cached(start(HOME=tmp_path))
    file.write_bytes(file.read_bytes()[:100])
    assert not was_cached(start(HOME=tmp_path))
    assert file.stat().st_size > 100


def test_numbas_variable_is_respected_and_a_folder_that_cannot_be_written_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    for process in [start(HOME=tmp_path, NUMBA_CACHE_DIR=tmp_path / name) for name in ("mine", "file/below")]:
        assert not was_cached(process)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "mine"]


def test_a_numba_that_lacks_the_private_names_compiles_with_no_cache(tmp_path):
    script = f"import rscc.core.jit as jit\njit._PRIVATE_NAMES = ['caching:Renamed']\n{SCRIPT}"
    variables = {"HOME": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=variables).split() == [b"3.0", b"0"]
    assert not list(tmp_path.iterdir())
