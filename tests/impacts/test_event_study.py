"""Impacts by period, and the joint test of the leads."""

import numpy as np
import pandas as pd
import pytest
from event_cases import GAPS, WHOLE, W, model
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

from spsmodels.exceptions import InferenceWarning, InputError, NotApplicableError

pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")
TERM = "i(year, treated, ref=1979)"
LEADS = [f"{lag}i(year, ref=1979)[{y}]:treated" for lag in ("", "W_") for y in (1976, 1977, 1978)]


@pytest.fixture(scope="module")
def res():
    return model(TERM, kind="SDM").fit()


def test_without_the_correction_it_repeats_impacts_and_the_wald_test(res):
    study = res.event_study(small_sample=False)
    frame = study.summary_frame()
    assert "feeds several columns" not in res.impacts().summary().as_text()
    expected = res.impacts().summary_frame().drop("x", level="variable")
    assert_allclose(frame.drop(1979, level="period"), expected, rtol=1e-6)
    assert not frame.xs(1979, level="period").drop(columns="pvalue").to_numpy().any()
    b, cov = res.params[LEADS], res.cov_params().loc[LEADS, LEADS]
    assert_allclose(study.leads_pvalue, stats.chi2.sf(b @ np.linalg.solve(cov, b), 6))


def test_the_corrections_follow_their_dense_formulas():
    res = model(TERM, GAPS, "SLX", islands="zero").fit()
    dummies = pd.get_dummies(GAPS[["state", "year"]].astype(str), dtype=float).to_numpy()
    x = res.model.exog - dummies @ np.linalg.lstsq(dummies, res.model.exog, rcond=None)[0]
    influence = pd.DataFrame(np.linalg.pinv(x).T, GAPS.index, res.params.index)

    def df(names):
        a = influence[names]
        shares = [np.linalg.solve(a.T @ a, g.T @ g) for _, g in a.groupby(GAPS["state"])]
        return len(names) * (len(names) + 1) / sum(np.trace(p @ p) + p.trace() ** 2 for p in shares)

    def inflation(names):
        a, hat = influence[names].to_numpy(), x @ np.linalg.pinv(x)
        own = hat * (GAPS[["state"]].to_numpy() == GAPS["state"].to_numpy())
        jackknifed = a + own @ (a + own @ (a + own @ a))
        return np.linalg.solve(a.T @ a, a.T @ jackknifed).trace() / len(names)

    study = res.event_study()
    b, cov = res.params[LEADS], res.cov_params().loc[LEADS, LEADS]
    f = b @ np.linalg.solve(cov, b) * inflation(LEADS) * (df(LEADS) - 5) / (6 * df(LEADS))
    assert_allclose(study.leads_pvalue, stats.f.sf(f, 6, df(LEADS) - 5))
    row = study.summary_frame().loc["direct", 1976]
    critical = max(stats.t.isf(0.025, df([n])) / inflation([n]) ** 0.5 for n in LEADS[::3])
    assert_allclose(row["ci_upper"] - row["estimate"], critical * row["std_err"])


def test_each_periods_impacts_use_its_own_w():
    """The W are asymmetric and unstandardised, and have an island."""
    rng = np.random.default_rng(0)
    links = (W.full()[0] > 0) * (np.arange(48) > 0)[:, None]
    maps = {year: links * rng.random((48, 48)) * year % 7 / 30 for year in range(1976, 1984)}
    frames = {year: pd.DataFrame(w, W.id_order, W.id_order) for year, w in maps.items()}
    res = model(TERM, WHOLE.sample(frac=1, random_state=0), "SDM", frames).fit("2sls")
    study = res.event_study()
    for year in 1976, 1982:
        name, w = f"i(year, ref=1979)[{year}]:treated", maps[year]
        slopes = res.params[name] * np.eye(48) + res.params[f"W_{name}"] * w
        effects = np.linalg.solve(np.eye(48) - res.params["rho"] * w, slopes)
        assert_allclose(study.direct[year], effects.trace() / 48)
        assert_allclose(study.total[year], effects.sum() / 48)


@pytest.mark.parametrize(
    ("term", "start", "references", "leads"),
    [
        ("C(year):treated", None, [1976], []),
        ("C(year)*chosen", 1979, [1976], [1977, 1978]),
        ("C(treated):C(year, Treatment(1978))", None, [1978], [1976, 1977]),
        ("i(event.replace(-1000, -1e999), ref=[-2, -1e999])", None, [-2], [-5, -4, -3]),
        ("C(event, Treatment(-1))", None, [-1], [-5, -4, -3, -2]),
        ("i(event, ref=[-3, -1000])", 0, [-3], [-5, -4, -2, -1]),
        ("i(everyone, ref=[-1, 5])", None, [-1, 5], [-5, -4, -3, -2]),
    ],
)
def test_references_and_leads(term, start, references, leads):
    study = model(term, kind="SLX").fit().event_study(start=start)
    assert (study.references, study.leads) == (references, leads)
    assert np.isnan(study.leads_pvalue) == (not leads)
    assert study.direct.index.min() > -1000


YEARS = range(1976, 1984)
MONTHS = pd.date_range("2020-09-01", periods=8, freq="MS")
BACKWARDS = list("hgfedcba")


@pytest.mark.parametrize(
    ("labels", "reference"),
    [
        (MONTHS, "2020-12-01"),
        (MONTHS.date, "2020-12-01"),
        (MONTHS.strftime("%b %Y"), "Dec 2020"),
        (pd.Categorical(BACKWARDS, BACKWARDS, ordered=True), "e"),
    ],
)
def test_periods_are_put_in_order_however_they_are_written(labels, reference):
    data = WHOLE.assign(when=labels[(WHOLE["year"] - 1976).to_numpy()])
    for written, by_year in (
        (f"i(when, treated, {reference!r})", TERM),
        ("when:treated", "C(year):treated"),
    ):
        ours, theirs = (model(t, data, "SLX").fit().event_study() for t in (written, by_year))
        assert_allclose(ours.summary_frame(), theirs.summary_frame(), atol=1e-10)
        assert_allclose(ours.leads_pvalue, theirs.leads_pvalue)


def test_year_dummies_within_the_term_stand_for_period_effects():
    dummies = model("chosen:C(year, Treatment(1979))", kind="SLX", effects="unit").fit()
    expected = model(TERM, kind="SLX").fit().event_study()
    assert_allclose(dummies.event_study().total, expected.total)


@pytest.mark.parametrize("term", ["C(year)*treated", "C(year) + C(event, Treatment(-1))"])
def test_first_differences_keep_the_references(term):
    levels = model(term, kind="SLX").fit().event_study()
    study = model(term, kind="SLX", effects="difference").fit().event_study()
    assert study.term == levels.term
    assert study.references == levels.references
    assert study.direct.index.equals(levels.direct.index)


def test_too_few_clusters_leave_the_leads_untested():
    groups = pd.factorize(WHOLE["state"])[0] % 5
    res = model(TERM, kind="SLX").fit(cov_kwds={"groups": groups})
    with pytest.warns(InferenceWarning, match="leads are not tested.*too few clusters"):
        assert np.isnan(res.event_study().leads_pvalue)


def test_a_dynamic_model_says_what_its_impacts_are():
    study = model(TERM, dynamic=True).fit().event_study()
    assert study.leads == [1977, 1978]
    assert "The model is dynamic" in study.summary().as_text()


def test_the_plot_shows_both_impacts_and_the_test(res):
    study = res.event_study()
    ax = res.plot_event_study().axes[0]
    assert f"p = {study.leads_pvalue:.3f}" in ax.get_title()
    for drawn, values in zip(ax.containers, (study.direct, study.indirect), strict=True):
        assert_allclose(np.array(drawn[0].get_data(), float), [YEARS, values], rtol=1e-4)
    pyplot.close("all")


def test_the_term_is_named_only_if_there_are_several():
    res = model(f"{TERM} + C(year):unemp", kind="SLX").fit()
    assert res.event_study(TERM).term == res.event_study("i(year, ref=1979):treated").term
    with pytest.raises(InputError, match="Name the event study with term="):
        res.event_study()
    with pytest.raises(InputError, match="start= 1900 is not among"):
        res.event_study(TERM, start=1900)
    with pytest.raises(NotApplicableError, match="no term with one coefficient for each period"):
        model("chosen:after", kind="SLX").fit().event_study()
    words = WHOLE.assign(when=np.array(BACKWARDS)[WHOLE["year"] - 1976])
    with pytest.raises(InputError, match="needs the order of the periods"):
        model("when:treated", words, "SLX").fit().event_study()
