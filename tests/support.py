"""Helpers shared by the tests."""

import subprocess
import sys
import textwrap
from pathlib import Path

import xarray as xr

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent


def command(*arguments, status=0, **options):
    """Run the installed `rscc` command, and check its exit status."""
    done = subprocess.run(
        [BIN / "rscc", *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == status, done.stderr
    return done


def write(path, text):
    """Write indented text to a file, and return its path."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def assert_same_results(left, right):
    """Apart from timings, two datasets agree bit for bit."""
    xr.testing.assert_equal(left.drop_vars("seconds"), right.drop_vars("seconds"))
