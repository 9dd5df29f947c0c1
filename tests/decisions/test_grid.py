"""A grid's systems, labels and limits, and its `where`."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rscc
from rscc.decisions import moves
from rscc.decisions.labels import GridLabels

LEVELS = {"a": [1, 2, 4, 8], "b": [-1.5, 0.0, 0.5], "rule": ["fifo", "a, b=1"], "on": [False, True]}

numbers = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
    max_leaves=4,
)
conditions = st.recursive(
    st.builds("{} {} {}".format, numbers, st.sampled_from(["<", "<=", "==", "!=", ">=", ">"]), numbers)
    | st.sampled_from(["rule == 'fifo'", "rule != 'a, b=1'", "on", "a in (1, 8)", "0 < b <= a < 8"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["and", "or"]), inner)
        | st.builds("(not {})".format, inner)
    ),
    max_leaves=4,
)


@given(conditions)
def test_where_allows_what_python_would(where):
    everything = itertools.product(*LEVELS.values())
    allowed = [levels for levels in everything if eval(where, dict(zip(LEVELS, levels, strict=True)))]
    if len(allowed) < 2:
        with pytest.raises(rscc.InputError, match="at least two"):
            rscc.Grid(LEVELS, where=where)
        return
    grid = rscc.Grid(LEVELS, where=where)
    assert [tuple(system) for system in grid] == allowed
    labels, systems = GridLabels(grid), np.arange(len(grid))
    assert [labels.index(label) for label in labels] == grid.indices(grid.positions(systems)).tolist()
    assert list(grid.frame(systems).itertuples(index=False, name=None)) == allowed
    near = np.append(moves.along(grid, 0, (1, 2)), moves.diagonal(grid, 0, uneven=True))
    assert set(near) <= set(systems[1:])


def test_a_decision_has_its_levels_by_name_position_and_unpacking_each_with_its_type():
    decision = pickle.loads(pickle.dumps(rscc.Grid(LEVELS)))[-1]
    assert [type(level) for level in decision] == [int, float, str, bool]
    assert (decision["a"], decision[2]) == (8, "a, b=1")
    assert {**decision} == dict(decision) == dict(zip(LEVELS, decision, strict=True))


def test_numbers_are_put_in_order_and_a_range_has_no_rounding_error():
    grid = rscc.Grid(
        {"n": np.array([3, 1, 2]), "x": {"from": 0.1, "to": 0.3, "step": 0.1}}, where="3 * x <= 0.9"
    )
    assert grid.decisions == {"n": (1, 2, 3), "x": (0.1, 0.2, 0.3)}
    assert len(grid) == 9


@pytest.mark.parametrize("where", [None, "a + b + c + d <= 40", "a + b + c + d == 2000 and a > b"])
def test_the_largest_grid_is_never_listed_and_its_samples_are_allowed(where):
    grid = rscc.Grid(dict.fromkeys("abcd", range(1000)), where=where)
    drawn = grid.frame(grid.sample(20, np.random.default_rng(0)))
    assert len(drawn.drop_duplicates()) >= 10
    assert drawn.eval(where or "a >= 0").all()
    assert GridLabels(grid)[int(grid.spread[0])].startswith("a=")


@pytest.mark.parametrize(
    ("decisions", "message"),
    [
        ({}, "1 to 10 decisions"),
        ({f"d{i}": [0, 1] for i in range(11)}, "1 to 10 decisions"),
        ({"a": range(10**15)}, "over 1,000 levels"),
        ({"a": {"from": 0, "to": 1e12}}, "over 1,000 levels"),
        (dict.fromkeys("abcde", range(1000)), r"the limit is 10\*\*12"),
        ({"a": [1, 1.0]}, "comes twice"),
        ({"a": "abc"}, "no list of levels"),
        ({"a": [1, float("nan")]}, "the level nan"),
        ({"a": [1]}, "only one system"),
        ({"a": [1, 2], "A": [1, 2]}, "more than case"),
        ({"a": {"from": 1, "to": 5, "step": 0}}, "step = 0"),
    ],
)
def test_bad_levels_are_refused(decisions, message):
    with pytest.raises(rscc.InputError, match=message):
        rscc.Grid(decisions)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("a = 1", "write =="),
        ("a +", "cannot be read"),
        ("a + 1", "is no condition"),
        ("aa < 3", "is no decision.*'a'"),
        ("rule == fifo", "text needs quotes"),
        ("rule == 'lifo'", "no level of rule"),
        ("rule < 'fifo'", "has no order"),
        ("a > 100", "allows no system"),
        ("print('run') < 1", "is not allowed"),
        ("a.real < 3", "is not allowed"),
        ("9 ** 9 ** 9 ** 9 < a", "allows no system"),
        ("(" * 400 + "a" + ")" * 400, "cannot be read"),
        (3, "must be text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_where_is_refused_and_never_run(where, message, capsys):
    with pytest.raises(rscc.InputError, match=message):
        rscc.Grid(LEVELS, where=where)
    assert not capsys.readouterr().out


def test_so_is_one_that_allows_nothing_of_a_huge_grid():
    with pytest.raises(rscc.InputError, match="allows no system, or too few to find"):
        rscc.Grid(dict.fromkeys("abcd", range(1000)), where="a + b < c - 2000")
