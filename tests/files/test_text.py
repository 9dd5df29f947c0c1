"""Small text files load however they were saved, and are found beside the study."""

import tomllib
from pathlib import Path

import pytest

from rscc.core.errors import InputError
from rscc.files.decoding import CHUNK_BYTES
from rscc.files.text import locate, read_text, relative_to


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "cp1252"]
)
def test_a_study_file_loads(tmp_path: Path, encoding: str, end: str) -> None:
    path = tmp_path / "study.toml"
    path.write_bytes(f'name = "„Spaß“ für 5 €"{end}seed = 3{end}'.encode(encoding))
    assert tomllib.loads(read_text(path)) == {"name": "„Spaß“ für 5 €", "seed": 3}


@pytest.mark.parametrize(
    ("ending", "expected"),
    [("é".encode(), "é"), (b"\xe9", "é"), (b"\r\nb", "\nb"), ("aéü".encode() + b"\xe9\x81", "aéüé\x81")],
)
def test_the_edge_of_a_chunk_and_stray_bytes(tmp_path: Path, ending: bytes, expected: str) -> None:
    path = tmp_path / "long.txt"
    path.write_bytes(b"a" * (CHUNK_BYTES - 1) + ending)
    assert read_text(path)[CHUNK_BYTES - 1 :] == expected


def test_refusals_name_the_file(tmp_path: Path) -> None:
    (tmp_path / "folder").mkdir()
    (tmp_path / "binary").write_bytes(bytes(range(100)))
    (tmp_path / "large").write_text("a" * 101)
    problems = {"missing": "no such file", "folder": "a folder", "binary": "binary", "large": "100 bytes"}
    for name, problem in problems.items():
        with pytest.raises(InputError, match=f"{name}: .*{problem}"):
            read_text(tmp_path / name, limit=100)


def test_locate_tries_the_folder_then_the_working_directory(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "study"
    folder.mkdir()
    for path in (folder / "both", tmp_path / "both", tmp_path / "here"):
        path.touch()
    with relative_to(folder):
        assert locate("both") == folder / "both"
        assert locate("here") == Path("here")
        assert locate("neither") == folder / "neither"
        assert locate(tmp_path / "both") == tmp_path / "both"
    assert locate("both") == Path("both")
