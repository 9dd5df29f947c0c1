"""Categories, from a history file to a saved policy."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook, load_workbook
from scipy import stats
from sklearn.tree import DecisionTreeClassifier
from support import command, write

import rscc
from rscc import designs

BEST = {"Mon": 2, "Tue": 0, "Wed": 1, "Thu": 2, "Fri": 0}  # no order of the days would help


def week(weights=None, **changes):
    def simulate(x, system, rng):
        size, day = x
        assert (x["size"], x["day"], x[1]) == (size, day, day)
        return 3.0 * (system == BEST[day]) + rng.normal()

    settings = {
        "systems": [0, 1, 2],
        "covariates": {"size": stats.uniform(), "day": rscc.Categorical(weights or list(BEST))},
        "simulate": simulate,
        "mean": lambda X: 3.0 * (X["day"].map(BEST).to_numpy()[:, None] == np.arange(3)),
        "delta": 1,
    }
    return rscc.Problem(**settings | changes)


@pytest.fixture(scope="module")
def policy():
    return rscc.Adaptive(budget=150).fit(week())


@pytest.mark.parametrize(
    "procedure",
    [
        rscc.Adaptive(budget=150),
        rscc.Certified(target=0.8),
        rscc.Certified(target=0.8, adaptive=True),
        rscc.RSCC(design=designs.KMeans(10), classifier="gp"),
        rscc.RSCC(design=designs.LatinHypercube(20)),
        rscc.RSCC(design=designs.Factorial(levels=[0.5])),
        rscc.RSCC(design=designs.Points([[0.5, day.upper()] for day in BEST]), selector="oracle"),
        rscc.KNNWtO(design=designs.Factorial(pi=0.2), n=9),
    ],
    ids=lambda procedure: type(procedure).__name__,
)
def test_each_procedure_learns_them_and_saves_them(procedure, tmp_path):
    procedure.fit(week()).save(tmp_path / "p.zarr")
    loaded = rscc.load_policy(tmp_path / "p.zarr")
    assert loaded.predict({"size": 0.5, "day": list(BEST)}).tolist() == list(BEST.values())


def test_scikit_learn_gets_a_column_for_each_label_and_ts_says_that_it_cannot():
    with pytest.warns(rscc.RsccWarning, match="cannot be saved"):
        fitted = rscc.RSCC(design=designs.Sobol(16), classifier=DecisionTreeClassifier()).fit(week())
    assert fitted.rule.rule.n_features_in_ == 6
    with pytest.raises(rscc.InputError, match="'day' is a category"):
        rscc.TS(design=designs.IID(9)).fit(week())


@pytest.mark.parametrize("design", [designs.IID, designs.LatinHypercube, designs.Sobol, designs.KMeans])
@pytest.mark.parametrize("pooled", [False, True])
def test_a_design_covers_every_label_that_has_weight(design, pooled):
    covariates = week({"Mon": 1000, "Tue": 1, "Wed": 0, "Thu": 1}).covariates
    if pooled:
        covariates = rscc.Empirical({"size": np.arange(500), "day": ["Mon"] * 498 + ["Tue", "Thu"]})
    assert sorted(design(3).points(covariates, np.random.default_rng(0))[:, 1]) == [0, 1, 2]
    with pytest.warns(rscc.RsccWarning, match="no point with day"):
        rscc.RSCC(design=design(2)).fit(week())


def test_any_form_of_context_and_any_spelling_of_a_label(policy):
    for contexts in (
        [[0.5, " t UE"], [0.5, "wed"]],
        pd.DataFrame({"Day": pd.Categorical(["Tue", "Wed"]), "size": 0.5}),
        [{"day": day, "size": 0.5} for day in ("TUE", "Wed")],
        xr.Dataset({"day": ("k", ["Tue", "Wed"]), "size": 0.5}),
    ):
        assert list(policy.predict(contexts)) == [0, 1]
    assert policy.predict([0.5, "Mon"]) == 2
    assert set(policy.runs.day) == set(BEST)


@pytest.mark.parametrize("label", ["Sat", 1, None, np.nan, ""])
def test_an_unseen_label_is_an_error_with_its_row_and_the_known_ones(policy, label):
    with pytest.raises(rscc.InputError, match=r"day in row 1.*Mon, Tue, Wed, Thu, Fri"):
        policy.predict([[0.5, "Mon"], [0.5, label]])


def test_labels_that_differ_only_in_case_must_be_exact():
    coding = week(covariates={"grade": rscc.Categorical(["a b", "A B", "c"])}).covariates.coding
    assert coding.encode("grade", ["A B", "C", "a b "], "").tolist() == [1, 2, 0]
    with pytest.raises(rscc.InputError, match="could be several labels"):
        coding.encode("grade", "Ab", "")


def test_a_certificate_matches_labels_by_name_and_lists_them(policy):
    backwards = week(list(BEST)[::-1])
    assert rscc.certify(policy, backwards, target=0.9).met
    shifted = week(
        simulate=lambda x, j, rng: 3.0 * (j == (1 if x["day"] == "Fri" else BEST[x["day"]])) + rng.normal()
    )
    certificate = rscc.certify(policy, shifted, points=40)
    assert set(certificate.failed[:, 1]) == {"Fri"}
    assert "Fri" in rscc.format_certificate(certificate)


def test_a_study_scores_stores_and_draws_them(folder):
    class Own:
        replications = 0

        def fit(self, problem, seed):
            return self

        def predict(self, contexts):
            return contexts["day"].map(BEST).to_numpy()

    procedures = {"own": Own(), "gp": rscc.RSCC(design=designs.KMeans(10), classifier="gp")}
    results = rscc.Study(problems=[week()], procedures=procedures, macroreplications=1, test_points=50).run(
        workers=0
    )
    assert (results.pgs == 1).all()
    assert results.attrs["study"]["problems"][0]["categories"] == {"day": list(BEST)}
    for ax in (rscc.plots.pointwise_pgs(results, procedure="gp"), rscc.plots.good_systems(week())):
        assert [text.get_text() for text in ax.get_yticklabels()] == list(BEST)


DAYS = [datetime.date(2026, 3, 2) + datetime.timedelta(5 * k) for k in range(14)]
NAMES = ["forecast", "date:weekday", "date:month", "site", "shop", "open"]


def rows():
    return [[day, 10.5 + k, ["Town", "Old mill"][k % 2], 7 + k % 3, k % 4 == 0] for k, day in enumerate(DAYS)]


def as_csv(form="%Y-%m-%d", delimiter=",", spell=lambda k, site: site):
    lines = [["Date", "forecast", "site", "shop", "open"]]
    for k, (day, forecast, site, shop, is_open) in enumerate(rows()):
        number = str(forecast).replace(".", "," if delimiter == ";" else ".")
        lines.append([f'"{day:{form}}"', number, spell(k, site), str(shop), str(is_open).upper()])
    return "\n".join(map(delimiter.join, lines))


def save_workbook(path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(path)
    return path


def assert_clean(source, **options):
    found = rscc.Empirical(source, NAMES, categorical=["shop"], **options)
    contexts = [found.coding.values(row) for row in found.rows]
    assert contexts == [[f, f"{day:%A}", f"{day:%B}", site, shop, on] for day, f, site, shop, on in rows()]
    assert found.categories["site"] == ("Old mill", "Town")
    assert found.categories["date:month"] == ("March", "April", "May")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y 08:30",
        "%Y%m%d",
        "%d %b %Y",
        "%A, %B %d, %Y",
        "%d-%b-%y",
        "%Y-%m-%dT23:00:00+02:00",
    ],
)
@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "utf-16")])
def test_a_history_as_people_save_it(tmp_path, form, delimiter, encoding):
    text = as_csv(form, delimiter, lambda k, site: site if k > 3 else f" {site.upper()}")
    (tmp_path / "h.csv").write_text(f"Our spring\n\n{text}\n\n", encoding)
    assert_clean(tmp_path / "h.csv")


def test_a_history_in_a_dataframe_or_a_workbook(tmp_path):
    header = ["date", "forecast", "site", "shop", "open"]
    assert_clean(pd.DataFrame(rows(), columns=header))
    assert_clean(pd.DataFrame(rows(), columns=header).astype({"date": "M8[ns]", "shop": float}))
    table = [["Our spring"], [], header, *rows()]
    assert_clean(save_workbook(tmp_path / "h.xlsx", Notes=[["Ask Finance"]], Data=table))
    two = save_workbook(tmp_path / "two.xlsx", Old=table[:5], New=table)
    assert_clean(two, sheet="new")
    for options, said in (({}, "several sheets.*Old, New"), ({"sheet": "Newer"}, "Did you mean 'New'")):
        with pytest.raises(rscc.InputError, match=said):
            rscc.Empirical(two, NAMES, **options)


@given(
    st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), min_size=1, max_size=5),
    st.booleans(),
)
def test_a_date_is_read_rightly_or_not_at_all(days, day_first):
    column = {"d": [f"{day:%d/%m/%Y}" if day_first else f"{day:%m/%d/%Y}" for day in days]}
    try:
        found = rscc.Empirical(column, ["d:weekday"])
    except rscc.InputError as error:
        assert "day first or the month first" in str(error)
        assert max(day.day for day in days) <= 12
    else:
        assert [found.coding.values(row)[0] for row in found.rows] == [f"{day:%A}" for day in days]


@pytest.mark.parametrize(
    ("cells", "name", "said"),
    [
        (["03/04/2026"], "c:weekday", "line 2.*day first or the month first"),
        (["13/04/2026", "04/14/2026"], "c:weekday", "line 3.*has the month first, but '13/04/2026' the day"),
        (["2026-04-13", "soon"], "c:month", "line 3.*'soon' is not a date"),
        (["2026-04-13", "2026-02-30"], "c:month", "not a date"),
        (["Friday 03/04/2026 12pm"], "c:weekday", "day first or the month first"),
        (["Friday 03/04/2026 (late)"], "c:weekday", "is not a date"),
        (["26-04-03", "26-04-04"], "c:weekday", "year first or last"),
        (["town", "NULL"], "c", "line 3.*label is missing"),
        (["town", "c", "mall"], "c", "repeated header"),
        (["46000"], "c:weekday", "'46000' is not a date"),
        (["2026-04-13"], "c", 'holds dates.*"c:weekday"'),
        (
            [f"order {k}" for k in range(40)],
            "c",
            "looks like an identifier: it has 40 different values in 40 rows",
        ),
        (["12", "13", "n/a"], "c", "line 4.*'n/a' is not a number"),
        (["5%", "7%"], "c", "not a plain number"),
        (["town", "", "mall"], "c", "line 3.*label is missing"),
    ],
)
def test_what_cannot_be_a_covariate_is_refused_with_the_cause(tmp_path, cells, name, said):
    file = write(tmp_path / "h.csv", "k,c\n" + "".join(f"1,{cell}\n" for cell in cells))
    with pytest.raises(rscc.InputError, match=f"h.csv.*{said}"):
        rscc.Empirical(file, ["k", name])


def test_spellings_that_may_be_one_label():
    with pytest.warns(rscc.RsccWarning, match="both 'Town.' and 'Town'"):
        found = rscc.Empirical({"site": ["Town", "Town", "Ｔｏｗｎ", "Town\0", "Town."]})
    assert found.categories == {"site": ("Town", "Town.")}


def test_codes_stay_apart_and_words_for_yes_do_not():
    found = rscc.Empirical({"v": ["1.1", "1.10", "2"], "on": ["yes", "N", "yes"]}, categorical=["v"])
    assert found.categories["v"] == ("1.1", "1.10", "2")
    assert rscc.Empirical({"on": ["yes", "Y", "yes", "no", "TRUE"]}).categories["on"] == ("no", "yes")
    with pytest.warns(rscc.RsccWarning, match="taken as numbers"):
        rscc.Empirical(pd.DataFrame({"shop": pd.Categorical([1, 2, 5])}))


def test_a_label_that_was_never_run_is_flagged_and_any_label_can_be_drawn(folder):
    prices = {"price": rscc.Categorical(["$", "$$", "$5_$10"]), "size": stats.uniform()}
    problem = week(covariates=prices, simulate=lambda x, j, rng: rng.normal(3 * j), mean=None)
    with pytest.warns(rscc.RsccWarning, match="no point with price"):
        fitted = rscc.RSCC(design=designs.Points([["$", 0.2], ["$$", 0.7]]), classifier="gp").fit(problem)
    assert fitted.explain({"price": ["$$", "$5_$10"], "size": 0.5}).outside[::3].tolist() == [False, True]
    assert "$$" in rscc.write_report(fitted).read_text()


def test_true_and_false_stay_numbers_where_there_is_no_other_category():
    assert not rscc.Empirical({"on": [True, False], "n": [1, 2]}).categories
    assert rscc.Empirical({"on": ["yes", "No"]}).coding.encode("on", [True, "n", 1], "").tolist() == [1, 0, 1]


def test_a_policy_takes_the_dates_as_they_are_and_writes_a_workbook_in_which_text_stays_text(folder):
    history = rscc.Empirical({"date": DAYS}, ["date:weekday"])
    problem = week(
        systems={"=1+1": 0, "007": 1},
        covariates=history,
        simulate=lambda x, j, rng: rng.normal(5 * (j == (x["weekday"] == "Sunday"))),
        mean=None,
    )
    rscc.Adaptive(budget=60).fit(problem).save("p.zarr")
    table = [
        ["note", "Date"],
        ["@home", datetime.datetime(2026, 4, 5)],
        [12.5, datetime.datetime(2026, 4, 6)],
    ]
    command("predict", "p.zarr", save_workbook("in.xlsx", Days=table), "-o", "out.xlsx")
    sheet = load_workbook("out.xlsx").active
    assert list(map(list, sheet.values)) == [
        [*row, last] for row, last in zip(table, ["selection", "007", "=1+1"], strict=True)
    ]
    assert sheet["C3"].data_type == "s"
    policy, out = rscc.load_policy("p.zarr"), io.BytesIO()
    policy.predict_csv("in.xlsx", out)
    assert out.getvalue() == b"note,Date,selection\n'@home,2026-04-05,007\n12.5,2026-04-06,'=1+1\n"
    policy.predict_csv(write("in.csv", "id,date\n=A1,5 April 2026\n012,2026-04-06\n"), "out.xlsx")
    assert [(cell.value, cell.data_type) for cell in load_workbook("out.xlsx").active["A"][1:]] == [
        ("=A1", "s"),
        ("012", "s"),
    ]
    assert policy.predict({"date": np.datetime64("2026-04-05T10:00")}) == policy.predict(["sunday"]) == 1


def test_earlier_runs_keep_their_labels_apart(policy):
    scattered = policy.runs.assign(size=np.linspace(0, 1, len(policy.runs)))
    refit = rscc.Adaptive(budget=0, runs=scattered).fit(week())
    assert set(refit.database.points[:, 1]) == set(range(5))
    assert refit.predict({"size": 0.5, "day": list(BEST)}).tolist() == list(BEST.values())


@pytest.mark.parametrize(
    "labels", ["ab", [], ["a", "a"], {"a": -1}, {"a": 0}, {"a": "1"}, [None], range(101)]
)
def test_bad_labels(labels):
    with pytest.raises(rscc.InputError):
        rscc.Categorical(labels)
