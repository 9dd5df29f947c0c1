"""The bundled studies, at a small size. benchmarks/paper.py checks the full size."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT

import rscc

RUNS = 100


def disagreements(results):
    """Cells that are further from the independent figures than sampling error and rounding allow."""
    expected = pd.read_csv(ROOT / "benchmarks/independent.csv").query("study == @results.study['name']")
    assert len(expected) == results.pgs.size / RUNS
    found = []
    for row in expected.itertuples():
        cell = results.sel(problem=row.problem, procedure=row.procedure)
        pgs, cost = cell.pgs.values, cell.replications.values
        # A PGS lies in [0, 1], which bounds its variance. The sample's own misses the rare bad policies.
        wrong_pgs = abs(pgs.mean() - row.epgs) > 4 * np.sqrt(row.epgs * (1 - row.epgs) / RUNS) + 0.001
        if np.isnan(row.median_replications):
            wrong_cost = abs(cost.mean() - row.enr) > 4.5 * stats.sem(cost) + 0.5
        else:
            wrong_cost = abs(np.mean(cost < row.median_replications) - 0.5) > 4.5 * np.sqrt(0.25 / RUNS)
        found += [(row.problem, row.procedure)] * bool(wrong_pgs or wrong_cost)
    return found


@pytest.mark.parametrize("table", ["table1", "table2", "table3"])
def test_every_cell_agrees_with_the_independent_figures(table, tmp_path):
    results = rscc.Study.from_toml(table).run(tmp_path, macroreplications=RUNS, workers=0)
    assert disagreements(results) == []
    assert rscc.summarize(results).published_enr.notna().all()


def test_the_comparison_fails_on_a_wrong_formula(tmp_path, monkeypatch):
    monkeypatch.setattr(
        rscc.TSPlus, "_variance_law", lambda self, m, d: (self.n0 - 1, 1)
    )  # not the smallest of m
    assert (
        len(disagreements(rscc.Study.from_toml("table3").run(tmp_path, macroreplications=RUNS, workers=0)))
        == 4
    )


def test_pointwise_pgs_climbs_toward_one(tmp_path):
    results = rscc.Study.from_toml("consistency").run(tmp_path, macroreplications=20, workers=0)
    assert results.k.values.tolist() == np.sqrt(results.m).values.tolist()
    pointwise = rscc.pointwise_pgs(results.sel(problem="inventory"))
    np.testing.assert_allclose(pointwise.mean("test_point"), results.pgs.mean("macrorep")[0])
    low = pointwise.quantile(0.05, "test_point").values
    assert (np.diff(low) >= 0).all()
    assert low[0] < 0.8 < 0.95 <= low[-1]
