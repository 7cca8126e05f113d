"""Dynamic panels whose units enter and leave, against dense matrices over all the rows."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import spsmodels as sps
from spsmodels.diagnostics.bootstrap import Sampler
from spsmodels.estimators import nickell
from spsmodels.exceptions import BiasWarning, DataWarning, InputError, IslandWarning

UNITS, PERIODS = 24, 8
# Each unit's links run to the next three on a ring and to the one before, so W is asymmetric.
LINKS = sum(np.roll(np.eye(UNITS), shift, 1) for shift in (-1, 1, 2, 3))
ISLAND = LINKS * (np.arange(UNITS) != 1)[:, None]
WEIGHTS = {"standardised": LINKS / 4, "binary": LINKS / 5, "island": ISLAND / 5}
ENTRY = {0: 2, 5: 1, 9: 3, 14: 4, 20: 7}
EXIT = {3: 4, 9: 6, 11: 5, 17: 0, 22: 1}

pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")


class Dense:
    """Shuffled rows drawn from the model, with its matrices over all of them."""

    def __init__(self, weights="standardised"):
        rng = np.random.default_rng(0)
        cells = [(i, t) for i in range(UNITS) for t in range(ENTRY.get(i, 0), EXIT.get(i, 7) + 1)]
        unit, period = rng.permutation(cells).T
        self.given = WEIGHTS[weights]
        self._standardises = weights == "standardised"
        self.unit, self.period = unit, period
        self.lag = 1.0 * (unit[:, None] == unit) * (period[:, None] == period + 1)
        self.fitted = self.lag.any(axis=1)
        self.w = self.cut(np.ones(len(unit), dtype=bool))
        self.x = rng.lognormal(size=len(unit))
        push = 2 * self.x + rng.normal(5, 1, UNITS)[unit] + rng.normal(size=len(unit))
        self.y = np.linalg.solve(self.system(0.4, 0.1, 0.3), push)
        self.data = pd.DataFrame({"id": unit, "t": period, "x": self.x, "y": self.y})

    def cut(self, rows):
        unit, period = self.unit[rows], self.period[rows]
        w = self.given[np.ix_(unit, unit)] * (period[:, None] == period)
        return w / w.sum(axis=1, keepdims=True) if self._standardises else w

    def system(self, tau, eta, rho):
        """A row without an equation takes no lag."""
        lags = tau * self.lag + eta * self.lag @ self.w + rho * self.fitted[:, None] * self.w
        return np.eye(len(lags)) - lags

    def block(self, matrix):
        return matrix[np.ix_(self.fitted, self.fitted)]

    def projection(self, effects):
        factors = {"unit": [self.unit], "time": [self.period], "both": [self.unit, self.period]}
        dummies = np.hstack([np.eye(UNITS)[codes[self.fitted]] for codes in factors[effects]])
        return dummies @ np.linalg.pinv(dummies)

    def regressors(self):
        """x, y(t-1), W y(t-1) and Wy."""
        columns = self.x, self.lag @ self.y, self.lag @ self.w @ self.y, self.w @ self.y
        return np.column_stack(columns)[self.fitted]

    def bias_by_row(self, effects, tau, eta, rho):
        """diag(MP) for y(t-1), W y(t-1) and Wy's instrument, which hold M times past errors."""
        response = np.linalg.inv(self.system(tau, eta, rho))
        own, others = (self.block(m @ response) for m in (self.lag, self.lag @ self.w))
        w = self.cut(self.fitted)
        instrument = w @ np.linalg.solve(np.eye(len(w)) - rho * w, tau * own + eta * others)
        return np.array([np.diag(m @ self.projection(effects)) for m in (own, others, instrument)])

    def model(self, cls=sps.SAR, data=None, **options):
        data = self.data if data is None else data
        options = {"ids": "id", "time": "t", "dynamic": True} | options
        return cls.from_formula("y ~ x", data, options.pop("w", self.given), **options)


dense = cache(Dense)


@cache
def fitted(cls=sps.SAR, shift=0):
    """A shift of y comes with sorted rows."""
    d = dense()
    data = d.data.assign(y=d.y + shift).sort_values(["id", "t"]) if shift else d.data
    return d.model(cls, data).fit()


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("effects", ["unit", "both"])
def test_the_lags_and_their_bias_equal_the_dense_formulas(weights, effects):
    d = dense(weights)
    problem = d.model(effects=effects)._data.problem
    assert_allclose(problem.regressors, d.regressors())
    expected = d.bias_by_row(effects, 0.5, -0.2, 0.3).sum(axis=1)
    found = nickell.NickellBias(problem).total(np.array([1, 0.5, -0.2, 0.3]))
    assert_allclose(found, expected, rtol=1e-7)


def test_probes_come_close_to_the_exact_bias(monkeypatch):
    problem = dense().model()._data.problem
    params = np.array([1, 0.5, -0.2, 0.3])
    exact = nickell.NickellBias(problem).total(params)
    monkeypatch.setattr(nickell, "_EXACT_ENTRIES", 0)
    monkeypatch.setattr(nickell, "_PROBE_LIMITS", (16, 16))
    probed = nickell.NickellBias(problem).total(params)
    # The scores themselves have standard deviations of about the root of the number of rows.
    assert 0 < np.abs(probed - exact).max() < 0.1 * np.sqrt(problem.n)


def test_the_estimates_solve_each_units_own_recentred_scores():
    d, res = dense(), fitted()
    p, z = d.projection("both"), d.regressors()
    e = (np.eye(len(p)) - p) @ (d.y[d.fitted] - z @ res.params.to_numpy())
    units = np.eye(UNITS)[d.unit[d.fitted]]
    units = units[:, units.sum(axis=0) > 1]
    df = units.sum(axis=0) - 1
    variances = e**2 @ units / (df * (len(p) - np.trace(p)) / df.sum())
    means = d.bias_by_row("both", *res.params[1:]) @ units @ variances
    assert res.nobs == d.fitted.sum()
    assert_allclose(res.resid, e, atol=1e-8)
    assert_allclose(z[:, :3].T @ e, [0, *-means[:2]], atol=1e-2)
    assert_allclose(res.model.fit("adjusted").params, res.params, atol=1e-5)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_without_unit_effects_ml_conditions_on_the_first_rows(weights):
    d = dense(weights)
    z, w = d.regressors(), d.block(d.w)
    q = np.eye(len(w)) - d.projection("time")

    def score(rho):
        y = d.y[d.fitted] - rho * z[:, 3]
        e = q @ (y - z[:, :3] @ np.linalg.lstsq(q @ z[:, :3], y, rcond=None)[0])
        g = w @ np.linalg.inv(np.eye(len(w)) - rho * w)
        return z[:, 3] @ e / (e @ e) * np.trace(q) - np.trace(q @ g)

    found = d.model(effects="time").fit().params["rho"]
    assert found == pytest.approx(optimize.brentq(score, -0.5, 0.9), abs=1e-7)


@pytest.mark.parametrize("method", ["ml", "adjusted", "2sls", "gmm"])
def test_no_method_depends_on_the_origin_of_y(method):
    d = dense()
    tables = d.data, d.data.assign(y=d.y + 100).sort_values(["t", "id"])
    first, second = (d.model(data=data, effects="time").fit(method) for data in tables)
    assert_allclose(first.params, second.params, atol=1e-5)
    assert_allclose(first.bse, second.bse, rtol=1e-4)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_wx_holds_the_entrants_regressors_where_they_are_known(weights):
    d = dense(weights)
    assert_allclose(d.model(sps.SDM).exog[:, 1], (d.w @ d.x)[d.fitted])
    blank = d.data.assign(x=np.where(d.fitted, d.x, np.nan))
    assert_allclose(d.model(data=blank).exog, d.model().exog)
    with pytest.warns(DataWarning, match="give their y to their neighbours, but lack 'x'"):
        model = d.model(sps.SDM, blank)
    assert_allclose(model.exog[:, 1], d.cut(d.fitted) @ d.x[d.fitted])


def test_a_table_padded_with_missing_values_gives_the_same_model():
    d = dense()
    every = pd.MultiIndex.from_product([range(UNITS), range(PERIODS)], names=["id", "t"])
    rest = every.difference(pd.MultiIndex.from_frame(d.data[["id", "t"]]))
    padded = pd.concat([d.data, rest.to_frame(index=False)], ignore_index=True)
    with pytest.warns(DataWarning, match="look like missing data"):
        model = d.model(data=padded, missing="drop")
    assert_allclose(model._data.problem.regressors, d.regressors())


def test_a_changing_w_lags_the_last_y_by_the_last_w():
    d = dense()
    ws = {t: d.given.T if t % 2 else d.given for t in range(PERIODS)}
    links = np.where((d.period % 2 == 1)[:, None], d.w.T > 0, d.w > 0)
    lag = links @ d.y / links.sum(axis=1)
    found = d.model(w=ws)._data.problem.regressors[:, 2:]
    assert_allclose(found, np.column_stack([d.lag @ lag, lag])[d.fitted])
    with pytest.raises(InputError, match="needs the first period's W too"):
        d.model(w={t: ws[t] for t in range(1, PERIODS)})


def test_a_row_that_had_no_neighbour_a_period_ago_gets_an_intercept():
    d = dense()
    late = d.data[~(np.isin(d.unit, [5, 7, 8, 9]) & (d.period < 1))]
    with pytest.warns(IslandWarning):
        first, second = (d.model(data=late.assign(y=late["y"] + c)).fit() for c in (0, 100))
    assert "Intercept[6, 1]" in first.params
    assert_allclose(first.params[-3:], second.params[-3:], atol=1e-5)


def test_impacts_average_over_each_periods_w():
    d, res = dense(), fitted()
    beta, tau, eta, rho = res.params
    w = d.cut(d.fitted)
    one = np.eye(len(w))
    short = beta * np.linalg.inv(one - rho * w)
    second = short + np.linalg.solve(one - rho * w, (tau * one + eta * w) @ short)
    long = beta * np.linalg.inv((1 - tau) * one - (rho + eta) * w)
    for horizon, effects in (("short", short), ("long", long)):
        impacts = res.impacts(horizon=horizon)
        found = impacts.direct["x"], impacts.total["x"]
        assert_allclose(found, np.array([np.trace(effects), effects.sum()]) / len(w))
    path = res.impacts().path(1)["estimate"]
    assert path["direct", "x", 1] == pytest.approx(np.trace(second) / len(w))


def test_predictions_take_the_entrants_as_observed():
    d, res = dense(), fitted(sps.SDM)
    beta, gamma, _, _, rho = res.params
    w = d.block(d.w)
    spread = np.linalg.inv(np.eye(len(w)) - rho * w)
    expected = d.y[d.fitted] - spread @ res.resid
    assert_allclose(res.predict(), expected)
    raised = d.data.assign(x=d.x + d.fitted).iloc[::-1]
    change = spread @ (beta + gamma * w.sum(axis=1))
    assert_allclose(res.predict(raised).sort_index(), expected + change)


def test_forecasts_follow_the_units_that_remain():
    d, res = dense(), fitted(sps.SDM)
    beta, gamma, tau, eta, rho = res.params
    now = d.period == PERIODS - 1
    w, has_equation = d.w[np.ix_(now, now)], d.fitted[now]
    resid = res.resid.reindex(d.data.index).to_numpy()
    held = (d.system(tau, eta, rho) @ d.y - resid)[now]
    y = d.y[now]
    expected = []
    for _ in range(2):
        push = np.where(has_equation, held + tau * y + eta * w @ y, y)
        y = np.linalg.solve(np.eye(len(w)) - rho * has_equation[:, None] * w, push)
        expected.append(pd.Series(y, d.unit[now])[has_equation].sort_index())
    assert_allclose(res.forecast(2).unstack(), np.transpose(expected))
    coming = d.data[now & d.fitted].assign(t=PERIODS)
    assert_allclose(res.forecast(exog=coming), expected[0][coming["id"]])
    assert np.isfinite(res.get_forecast(2).summary_frame()).all(axis=None)


def test_draws_are_built_period_by_period():
    d, res = dense(), fitted()
    sampler = Sampler(res._fitted.fit, 1e-12)
    batch = sampler.wild(np.ones((res.nobs, 1)))
    shocks = np.zeros(len(d.y))
    shocks[d.fitted] = sampler.innovations - res.resid
    y = d.y + np.linalg.solve(d.system(*res.params[1:]), shocks)
    expected = np.array([y, d.w @ y, d.lag @ y, d.lag @ d.w @ y])[:, d.fitted]
    assert_allclose(np.vstack([batch.y[None], *batch[1:]])[:, :, 0], expected)


@pytest.mark.parametrize("kind", ["bierens", "cd", "j"])
def test_no_test_depends_on_the_order_of_the_rows_or_the_origin_of_y(kind):
    options = {"w": LINKS.T / 4} if kind == "j" else {}
    first, second = (
        res.spec_test(kind, reps=19, rng=0, **options) for res in (fitted(), fitted(shift=100))
    )
    assert first.statistic == pytest.approx(second.statistic, abs=1e-3)
    assert first.pvalue == second.pvalue


def test_a_saved_fit_keeps_its_entrants(tmp_path):
    res = fitted(sps.SDM)
    res.save(tmp_path / "fit")
    loaded = sps.load(tmp_path / "fit")
    assert_allclose(loaded.predict(), res.predict())
    assert_allclose(loaded.forecast(2), res.forecast(2))
    assert str(loaded.summary()) == str(res.summary())


def test_short_and_broken_spells():
    d = dense()
    with pytest.warns(DataWarning, match="2 units have one period only: 17, 20"):
        d.model()
    with pytest.raises(InputError, match=r"not skip a period.*\(2, 4\)"):
        d.model(data=d.data[(d.unit != 2) | (d.period != 4)])
    with pytest.raises(InputError, match="gap in time between 3 and 5"):
        d.model(data=d.data[d.period != 4])
    with pytest.raises(InputError, match="no unit has both 4 and the period before"):
        d.model(data=d.data[(d.unit < 12) == (d.period < 4)])


def test_the_summary_says_if_entries_and_exits_drive_wy():
    d = dense()
    uneven = d.data.assign(y=d.y + 50 * (d.unit % 4))
    assert "neighbours change" in " ".join(str(d.model(data=uneven).fit().summary()).split())
    level = d.data.assign(y=d.y - d.data.groupby("id")["y"].transform("mean"))
    assert "neighbours change" not in " ".join(str(d.model(data=level).fit().summary()).split())


def test_ml_warns_if_the_scores_have_no_root():
    d = dense()
    walk = np.linalg.solve(d.system(1.0, 0, 0), np.random.default_rng(1).normal(size=len(d.y)))
    with pytest.warns(BiasWarning, match="close to a random walk"):
        d.model(data=d.data.assign(y=walk)[d.period < 5]).fit()
