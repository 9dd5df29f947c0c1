"""Tables as people and spreadsheets save them give the right numbers, or a message with the fix."""

import csv
import io
import random
import zipfile
from pathlib import Path
from typing import Any

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rscc.core.errors import InputError
from rscc.files.reader import BLOCK_CHARACTERS, LOOKAHEAD_BLOCKS
from rscc.files.rows import LONGEST_LINE
from rscc.files.tables import match_columns, read_table
from rscc.files.text import relative_to

XY = [[1.5, 2.0], [-3.0, 4000.25]]


def read(folder: Path, content: str | bytes, **options: Any) -> tuple[tuple[str, ...], list[list[float]]]:
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    names, values = read_table(path, **options)
    return names, values.tolist()


def refusal(folder: Path, content: str | bytes, **options: Any) -> str:
    with pytest.raises(InputError) as caught:
        read(folder, content, **options)
    assert str(caught.value).count("table.csv") == 1
    return str(caught.value)


@pytest.mark.parametrize("columns", [None, ["x", "y"]])
@pytest.mark.parametrize(
    "content",
    [
        "x,y\n1.5,2\n-3,4000.25",
        "x,y\r\n1.5,2\r-3,4000.25\r\r\n",
        "x;y\n1,5;2\n-3;4000,25\n;\n;;;\n",
        "x;y\n1.5;2\n-3;4000.25\n",
        "x\ty\n1,5\t2\n\u22123\t4\u00a0000,25\n",
        "x;y\n1,5;2\n-3;4.000,25\n",
        'x,y\n"1,5",2\n-3,"4000,25"\n',
        'x, y\n1.5, 2\n-3, "4,000.25"\n',
        '"x","y"\n"15e-1","+2."\n"",""\n"-3","4\'000.25"\n',
        "sep=|\nx|y\n1.5|2\n-3|4000.25\n",
        "Sales, north\n\nx;y\n1,5;2\n \n-3;4000,25\n",
        "Report,\nRows,2\nBy,Ann\n,\nx,y\n1.5,2\n-3,4000.25\n",
        "Inputs,\nx,y\n1.5,2\n-3,4000.25\n",
        ",x,y\na,1.5,2\nb,-3,4000.25\n",
        "Unnamed: 0,x,y\n0,1.5,2\n1,-3,4000.25\n",
        "x,y,,\n1.5,2,,\n-3,4000.25\n",
        "x,y\n1.5,2, \n-3,4000.25,\n",
        "x,y\n１．５,2\n－３,4000.25\n",
    ],
)
def test_layouts(tmp_path: Path, content: str, columns: list[str] | None) -> None:
    assert read(tmp_path, content, columns=columns) == (("x", "y"), XY)


@pytest.mark.parametrize("columns", [None, ["x"]])
@pytest.mark.parametrize(
    "content",
    ["x\n1.5\n\n2\n", "x\n1,5\n2\n", 'x\n"1,5"\n2\n', "Title\n\nx\n1,5\n2\n", "# a\n# b\nx\n1.5\n2\n"],
)
def test_one_column(tmp_path: Path, content: str, columns: list[str] | None) -> None:
    assert read(tmp_path, content, columns=columns) == (("x",), [[1.5], [2.0]])


def test_chosen_columns_come_in_order_under_the_wanted_names(tmp_path: Path) -> None:
    content = 'Note,"Arrival\nRate", PRICE \n"a, ""b""\nc",1,2\n,3,4\n'
    wanted = ("price", "arrival_rate")
    assert read(tmp_path, content, columns=wanted) == (wanted, [[2, 1], [4, 3]])


def test_a_title_may_repeat_a_name(tmp_path: Path) -> None:
    assert read(tmp_path, "Demand\n\nday;demand\nMon;3\n", columns=["demand"])[1] == [[3]]


def test_a_single_name_may_hold_a_comma(tmp_path: Path) -> None:
    assert read(tmp_path, "Price, EUR\n3\n", columns=["Price, EUR"])[1] == [[3]]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
def test_encodings(tmp_path: Path, encoding: str) -> None:
    assert read(tmp_path, "größe;€\r\n1,5;2\r\n".encode(encoding)) == (("größe", "€"), [[1.5, 2]])


def test_a_named_encoding_is_used_and_checked(tmp_path: Path) -> None:
    assert read(tmp_path, "цена\n1\n".encode("cp1251"), encoding="cp1251") == (("цена",), [[1]])
    assert read(tmp_path, "x\n1\n".encode("utf-16-be"), encoding="UTF16") == (("x",), [[1]])
    assert "line 3 is not valid utf-8" in refusal(tmp_path, b"x,t\n1,a\n2,\xe9\n", encoding="utf8")


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("x,t\n1.234,a\n", 1.234),
        ('x,t\n1.234,"1,2"\n', 1.234),
        ("x\tt\n1.234\ta\n", 1.234),
        ("x;t\n1,234;a\n0,125;b\n", 1.234),
        ("x;t\n1,234;2,5\n", 1.234),
        ("x;t\n1.234;a\n2.5;b\n", 1.234),
        ("x;t\n1.234;a\n2.000,5;b\n", 1234),
        ("x;t\n1.234;1.000.000\n", 1234),
        ('x,t\n"1,234",a\n2.5,b\n', 1234),
    ],
)
def test_the_file_settles_a_doubtful_number(tmp_path: Path, content: str, value: float) -> None:
    assert read(tmp_path, content, columns=["x"])[1][0] == [value]


@pytest.mark.parametrize(
    ("content", "with_point", "with_comma"),
    [
        ('x,t\n"1,234",a\n', 1234, 1.234),
        ("x\n1,234\n", 1234, 1.234),
        ("x;t\n1,234;a\n", 1234, 1.234),
        ("x;t\n1.234;a\n", 1.234, 1234),
        ("x;t\n1.234;2,5\n", 1.234, 1234),
        ("x\tt\n1.234\t2,5\n", 1.234, 1234),
    ],
)
def test_only_the_option_settles_it(
    tmp_path: Path, content: str, with_point: float, with_comma: float
) -> None:
    message = refusal(tmp_path, content, columns=["x"])
    assert all(
        part in message for part in ("line 2, column 'x'", "could mean 1.234", "--decimal", "decimal=")
    )
    assert read(tmp_path, content, columns=["x"], decimal=".")[1] == [[with_point]]
    assert read(tmp_path, content, columns=["x"], decimal=",")[1] == [[with_comma]]


def test_later_blocks_settle_a_doubt_up_to_a_limit(tmp_path: Path) -> None:
    block = f"1,234;{'a' * (BLOCK_CHARACTERS // 10)}\n" * 10
    values = read(tmp_path, f"x;t\n{block * 3}0,5;a\n", columns=["x"])[1]
    assert values == [[1.234]] * 30 + [[0.5]]
    content = f"x;t\n{block * (LOOKAHEAD_BLOCKS + 1)}0,5;a\n"
    assert "line 2, column 'x': '1,234' could mean" in refusal(tmp_path, content, columns=["x"])


def test_a_later_block_cannot_change_the_decimal_mark(tmp_path: Path) -> None:
    content = f"x\tt\n1.234\t{'a' * BLOCK_CHARACTERS}\n2,5\ta\n"
    assert "line 3, column 'x': '2,5' needs a decimal comma" in refusal(tmp_path, content, columns=["x"])


@pytest.mark.parametrize(
    ("cell", "problem"),
    [
        ("", "the cell is empty. Fill in"),
        ("high", "'high' is not a number. Write"),
        ("1_000", "'1_000' is not a number"),
        ("1.2.3", "'1.2.3' is not a number"),
        ("2²", "'2²' is not a number"),
        ('"1\n2"', r"'1\n2' is not a number"),
        ("NaN", "'NaN' is not a finite number"),
        ("-inf", "'-inf' is not a finite number"),
        ("1e999", "'1e999' is not a finite number"),
        ('"2,5"', "'2,5' needs a decimal comma, but '1.5'"),
    ],
)
def test_a_bad_cell_is_named_with_its_physical_line(tmp_path: Path, cell: str, problem: str) -> None:
    content = f'Title\n\nnote,X\n"two\nlines",1.5\n\n"two\nmore",{cell}\n'
    assert f"line 8, column 'X': {problem}" in refusal(tmp_path, content, columns=["x"])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x,y\n1,5,2\n", {}, "line 2 has 3 cells, but the header has 2"),
        ("x,y\n1,234,567\n", {}, "line 2 has 3 cells"),
        ("x,y,t\n1,2,\n1,5,2,\n", {"columns": ["x", "y"]}, "line 3 has 4 cells"),
        ("x,y,t\n1,2,a\n1,2", {"columns": ["x", "y"]}, "line 3 has 2 cells"),
        ('x,t\n1,"a\n2,"b"\n', {"columns": ["x"]}, "line 2 has a quote"),
        ('x,t\n1,a\n2,"b\n', {"columns": ["x"]}, "line 3 has a quote"),
        ("Title\nprice;cost\n1;2\n", {"columns": ["cost", "prize"]}, "line 2: there is no column 'prize'"),
        ("Title\nprice;cost\n1;2\n", {"columns": ["prize"]}, "Did you mean 'price'?"),
        ("x,x\n1,2\n", {}, "either of columns 1 ('x') and 2 ('x')"),
        ("city,x\nRome,1\n", {}, "choose the columns of numbers with `names`"),
        ("x,y\nkg,m\n1,2\n", {}, "line 2, column 'x': 'kg'"),
        ("x,y\n\nNA,NA\n1,2\n", {}, "line 3, column 'x': 'NA'"),
        ("x,y,\n1,2,\n1,5,2\n", {}, "line 3 has '2' in column 3, which has no name"),
        ('x\n1\n""\n2\n', {}, "line 3, column 'x': the cell is empty"),
        ("t,x\na,1\nb,2\nTotal,3\n", {"columns": ["x"]}, "line 4 is the total"),
        ("1,2\n3,4\n", {}, "there is no header"),
        ("1.5\n2\n", {"columns": ["x"]}, "there is no header"),
        ("x,y\n,\n", {}, "no rows below the header"),
        ("", {}, "this is empty"),
        ("\n;;\n", {}, "this is empty"),
        ("x\n1\n", {"decimal": ";"}, "decimal must be '.' or ','"),
        ("x\n1\n", {"delimiter": "::"}, "delimiter must be"),
        ("x\n1\n", {"encoding": "hex"}, "unknown encoding 'hex'"),
        ("x\n1\n", {"columns": "x"}, "columns must be a list"),
        ("x\n1\n", {"columns": []}, "columns must be a list"),
    ],
)
def test_refusals(tmp_path: Path, content: str, options: dict[str, Any], expected: str) -> None:
    assert expected in refusal(tmp_path, content, **options)


def test_a_row_that_is_only_called_total_is_kept(tmp_path: Path) -> None:
    assert read(tmp_path, "t,x\nBP,1\nShell,2\nTotal,7\n", columns=["x"])[1] == [[1], [2], [7]]


def test_files_that_are_not_tables(tmp_path: Path) -> None:
    workbook = io.BytesIO()
    with zipfile.ZipFile(workbook, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    assert "Excel workbook" in refusal(tmp_path, workbook.getvalue())
    assert "binary data" in refusal(tmp_path, random.Random(1).randbytes(5000))
    assert "line 2 is longer than the limit" in refusal(tmp_path, "x\n" + "1" * (LONGEST_LINE + 1))
    assert "line 2 has a cell longer" in refusal(tmp_path, 'x\n"' + "1\n" * 100_000)


def test_a_relative_path_is_located(tmp_path: Path) -> None:
    (tmp_path / "history.csv").write_text("x|y\n1|2\n")
    with relative_to(tmp_path):
        assert read_table("history.csv", delimiter="|")[1].tolist() == [[1, 2]]
        with pytest.raises(InputError, match=r"other\.csv: there is no such file"):
            read_table("other.csv")


def test_match_columns() -> None:
    assert match_columns(["t", "T"], ["T", "t"]) == [1, 0]
    assert match_columns(["arrival_rate", "café"], [" CAFE\u0301", "Arrival-Rate"]) == [1, 0]
    with pytest.raises(InputError, match="either of columns"):
        match_columns(["a_b"], ["a b", "A-B"])
    with pytest.raises(InputError, match="no column 't'"):
        match_columns(["t", "T"], ["T"])


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    rows=st.lists(
        st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.text(' ,;\t"\naé1.', max_size=6)),
        min_size=1,
        max_size=5,
    ),
    delimiter=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    title=st.sampled_from(["", "Calls, by day\r\n\r\n"]),
)
def test_round_trip(
    tmp_path_factory: pytest.TempPathFactory,
    rows: list[tuple[float, str]],
    delimiter: str,
    decimal: str,
    encoding: str,
    title: str,
) -> None:
    rows = [*rows, (0.5, "settles the decimal mark")]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow(["Note", "Value"])
    writer.writerows([note, repr(value).replace(".", decimal)] for value, note in rows)
    content = (title + text.getvalue()).encode(encoding)
    values = read(tmp_path_factory.getbasetemp(), content, columns=["value"])[1]
    assert values == [[value] for value, _ in rows]
