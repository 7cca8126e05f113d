"""A dict from name to W works wherever a list does."""

import pickle

import pytest
import statsmodels.formula.api as smf
from cases import synthetic, weights
from numpy.testing import assert_allclose
from panel_cases import case

import spsmodels as sps
from spsmodels.exceptions import InputError

FORMULA = "y ~ x1 + x2"
NAMED = {"rook": weights("rook"), "4 nearest": weights("asymmetric")}
LISTED, DATA = list(NAMED.values()), synthetic(weights("rook"))


def test_a_model_names_its_terms_after_its_weights():
    named, listed = (sps.SDM.from_formula(FORMULA, DATA, w).fit("gmm") for w in (NAMED, LISTED))
    assert_allclose(named.params, listed.params)
    assert list(named.params.index[-3:]) == ["W_4 nearest_x2", "rho_rook", "rho_4 nearest"]
    assert named.t_test("rho_4 nearest = 0").pvalue == pytest.approx(listed.pvalues["rho_2"])
    assert "W (4 nearest):" in str(named.summary())
    loaded = pickle.loads(pickle.dumps(named))
    assert list(loaded.spec_test("moran", reps=9).details["each"].index) == list(NAMED)


def test_one_named_w_keeps_the_plain_names():
    res = sps.SDM.from_formula(FORMULA, DATA, {"rook": NAMED["rook"]}).fit()
    assert list(res.params.index[-2:]) == ["W_x2", "rho"]
    assert "W (rook):" in str(res.summary())


def test_a_new_map_goes_by_name():
    res = sps.SAR.from_formula(FORMULA, DATA, NAMED).fit("gmm")
    assert_allclose(res.predict(DATA, w=dict(reversed(NAMED.items()))), res.predict())
    assert_allclose(res.predict(DATA, w=LISTED), res.predict())
    with pytest.raises(InputError, match="called 'rook', '4 nearest'"):
        res.predict(DATA, w=dict(zip("ab", LISTED, strict=True)))


def test_tests_and_simulation_take_names():
    ols, res = smf.ols(FORMULA, DATA).fit(), sps.SAR.from_formula(FORMULA, DATA, LISTED[0]).fit()
    for fit in (ols, res):
        named, listed = (sps.spec_test(fit, "moran", w, rng=0, reps=19) for w in (NAMED, LISTED))
        assert list(named.details["each"].index) == list(NAMED)
        assert_allclose(named.details["each"], listed.details["each"])
    draws = [sps.simulate.outcome(w, 1.0, DATA["x1"], rho=[0.2, 0.3]) for w in (NAMED, LISTED)]
    assert_allclose(*draws)


def test_a_panel_tells_names_from_periods():
    panel, other = case("changing"), weights("islands", 7)
    named = panel._replace(w={"changing": panel.w, "fixed": other}).model().fit("gmm")
    listed = panel._replace(w=[panel.w, other]).model().fit("gmm")
    assert_allclose(named.params[["rho_changing", "rho_fixed"]], listed.params[-2:])
    with pytest.raises(InputError, match="period to W, and lacks 2001"):
        panel._replace(w={f"y{year + 10}": w for year, w in panel.w.items()}).model()
    spelt = panel._replace(w={f"y{year}": w for year, w in panel.w.items()}).model()
    assert_allclose(spelt.fit().params, panel.model().fit().params)
    dated = panel._replace(w={"trade2001": panel.w[2001], "trade2002": panel.w[2002]}).model()
    assert dated.data.param_names[-2:] == ["rho_trade2001", "rho_trade2002"]


@pytest.mark.parametrize(
    ("w", "message"),
    [
        ({}, "empty dict"),
        ({"a": ["b"], "b": ["a"]}, "name 2 units"),
        ({2001: LISTED[0], 2002: LISTED[1]}, "pass time="),
        ({"rook": LISTED[0], "file": "w.gal"}, r"w\['file'\] is a path"),
    ],
)
def test_other_dicts_are_explained(w, message):
    with pytest.raises(InputError, match=message):
        sps.SAR.from_formula(FORMULA, DATA, w)
