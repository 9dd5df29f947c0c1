"""Output is whole or absent, keeps the user's cells, and holds no formula of ours."""

import errno
import io
import os
import stat
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from numpy.typing import NDArray

from rscc.core.errors import InputError
from rscc.files.labelling import label_rows
from rscc.files.reader import BLOCK_CHARACTERS
from rscc.files.writing import replacing, safe_cell

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def above_two(values: NDArray[np.float64]) -> NDArray[np.int64]:
    return (values[:, 0] > 2).astype(np.int64)


def answering(choose, labels=("low", "high")):
    return lambda values: {"selection": np.array(labels, object)[choose(values)]}


OPTIONS: dict[str, Any] = {"columns": ["x"], "answer": answering(above_two)}


class Pipe(io.BytesIO):
    """Gives a few bytes at a time, as a pipe may."""

    def read(self, size: int | None = -1) -> bytes:
        return super().read(min(size or 0, 3))


def labelled(content: bytes, **options: Any) -> str:
    target = io.BytesIO()
    label_rows(Pipe(content), target, **(OPTIONS | options))
    return target.getvalue().decode()


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "  =A1", "\tA", "\r1", "-inf", "-"])
def test_a_formula_is_defused(text: str) -> None:
    assert safe_cell(text) == f"'{text}"


@pytest.mark.parametrize("text", ["", "a=b", "-1", "+2.5", "-.5e-3", " -1", "5 agents"])
def test_other_text_is_kept(text: str) -> None:
    assert safe_cell(text) == text


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('id, X\r\n"007", 1.50\r\n"a\r\nb",3', 'id, X,selection\n"007", 1.50,low\n"a\nb",3,high\n'),
        ("sep=;\nTitle\n\nx;ort\n1,5;Köln\n;\n2,5;\n", "x;ort;selection\n1,5;Köln;low\n2,5;;high\n"),
        ("x\tt\n3\ta,b\n", "x\tt\tselection\n3\ta,b\thigh\n"),
        ("x\n1.5\n", "x,selection\n1.5,low\n"),
        ("x\n1,5\n", "x;selection\n1,5;low\n"),
        ("x,t\n1,a,\n3,b,\n", "x,t,selection\n1,a,low\n3,b,high\n"),
        ("x,t,\n1,a\n", "x,t,,selection\n1,a,,low\n"),
        ("t;x\n", "t;x;selection\n"),
    ],
)
def test_rows_are_kept_as_they_were(content: str, expected: str) -> None:
    assert labelled(content.encode("utf-16")) == expected


def test_labels_are_quoted_and_defused() -> None:
    output = labelled(b"x\n1\n3\n", answer=answering(above_two, ['a,"b"', "=c;=d"]))
    assert output == 'x,selection\n1,"a,""b"""\n3,"\'=c;=d"\n'


def test_a_selection_column_is_refused() -> None:
    with pytest.raises(InputError, match="already a column 'selection'"):
        labelled(b"x,Selection\n1,a\n")


def test_a_long_stream_is_read_as_it_is_written() -> None:
    row = f"1,{'a' * 97}"
    count = BLOCK_CHARACTERS // 10
    content = ("x,t\n" + f"{row}\n" * count + "3,Köln\n").encode("cp1252")
    source, target = io.BytesIO(content), io.BytesIO()
    ahead = []

    def choose(values: NDArray[np.float64]) -> NDArray[np.int64]:
        ahead.append(source.tell() - target.tell())
        return above_two(values)

    assert label_rows(source, target, columns=["x"], answer=answering(choose)) == count + 1
    assert max(ahead) < 2 * BLOCK_CHARACTERS
    assert target.getvalue().decode() == "x,t,selection\n" + f"{row},low\n" * count + "3,Köln,high\n"


def test_the_source_may_be_the_target(tmp_path: Path) -> None:
    path = tmp_path / "rows.csv"
    path.write_text("x\n" + "3\n" * 60_000)
    assert label_rows(path, str(path), **OPTIONS) == 60_000
    assert path.read_text() == "x,selection\n" + "3,high\n" * 60_000


def test_a_late_bad_row_leaves_no_output(tmp_path: Path) -> None:
    source = tmp_path / "rows.csv"
    source.write_text("x\n" + "3\n" * 60_000 + "many\n")
    with pytest.raises(InputError, match=r"rows\.csv: line 60002, column 'x': 'many'"):
        label_rows(source, tmp_path / "out.csv", **OPTIONS)
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize(
    ("raised", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), InputError)],
)
def test_a_failure_keeps_the_old_file(
    tmp_path: Path, raised: BaseException, seen: type[BaseException]
) -> None:
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(seen), replacing(path) as stream:
        stream.write(b"new")
        raise raised
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_paths_that_cannot_be_written(tmp_path: Path) -> None:
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file" / "out.csv", tmp_path / ("a" * 300)):
        with pytest.raises(InputError, match="cannot write"), replacing(path):
            pass


@posix
def test_permissions_folders_and_links(tmp_path: Path) -> None:
    usual, path, link = tmp_path / "usual", tmp_path / "new" / "deep" / "out.csv", tmp_path / "link"
    usual.touch()
    with replacing(path) as stream:
        stream.write(b"first")
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(0o600)
    link.symlink_to(path)
    with replacing(link) as stream:
        stream.write(b"second")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("second", 0o600)


@posix
def test_a_fifo_is_written_directly(tmp_path: Path) -> None:
    fifo = tmp_path / "fifo"
    os.mkfifo(fifo)
    with os.fdopen(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with replacing(fifo) as stream:
            stream.write(b"rows")
        assert reader.read() == b"rows"
    assert fifo.is_fifo()


@posix
def test_redirected_standard_output_is_not_replaced(tmp_path: Path) -> None:
    log = tmp_path / "log"
    log.write_text("before ")
    code = (
        "import pathlib, rscc.files.writing as writing\n"
        "with writing.replacing(pathlib.Path('/dev/stdout')) as stream: stream.write(b'after')"
    )
    with log.open("ab") as output:
        subprocess.run([sys.executable, "-c", code], stdout=output, check=True)
    assert log.read_text() == "before after"
