"""Dynamic panels: the estimators, stability, impacts over time, and forecasts."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from panel_cases import case, ignoring, off

import spsmodels as sps
from spsmodels.exceptions import (
    AlignmentError,
    BiasWarning,
    BoundaryWarning,
    EstimationError,
    InputError,
    NotApplicableError,
)
from spsmodels.impacts.averages import normal_draws
from spsmodels.linalg import Operator, Propagation

inv, ONE = np.linalg.inv, np.eye(49)


def dynamic(layout="asymmetric", cls=sps.SAR, periods=13, method="ml", **options):
    panel = case(layout, periods, tau=0.3)
    return panel, panel.model(cls, **{"dynamic": True} | options).fit(method)


def wide(panel, column):
    return panel.data.pivot(index="year", columns="unit", values=column).to_numpy(copy=True)


def step(params, w):
    """S^-1 and A."""
    spread = inv(ONE - params["rho"] * w)
    return spread, spread @ (params["tau"] * ONE + params["eta"] * w)


@pytest.mark.parametrize("layout", ["asymmetric", "unstandardised", "islands"])
def test_adjusted_scores_remove_the_exact_means(layout):
    panel, res = dynamic(layout, periods=5, method="adjusted")
    y, w, count = wide(panel, "y"), panel.w, 4
    big, back = np.kron(np.eye(count), w), np.kron(np.eye(count, k=-1), ONE)
    earlier, y = y[:-1].ravel(), y[1:].ravel()
    x = np.column_stack([wide(panel, name)[1:].ravel() for name in ("x1", "x2")])
    q = np.kron(off(np.ones((count, 1))), off(np.ones((49, 1))))
    lags = np.column_stack([earlier, big @ earlier, big @ y])
    tau, eta, rho = res.params[2:]
    e = q @ (y - np.column_stack([x, lags]) @ res.params)
    response = inv(np.eye(len(y)) - rho * big - tau * back - eta * big @ back)
    means = [np.trace(q @ route @ response) for route in (back, big @ back, big)]
    scores = lags.T @ e / (e @ e / np.trace(q)) - means
    errors = scores * res.bse[2:]
    assert_allclose(x.T @ e, 0, atol=1e-8)
    assert_allclose(errors[:2], 0, atol=1e-4)
    # rho's own-period term is recentred for unequal variances, which moves it only a little.
    assert abs(errors["rho"]) < 0.25


def test_the_adjusted_fit_holds_in_a_short_panel_where_ml_warns():
    rng, w = np.random.default_rng(0), sps.simulate.lattice(40)
    x, effects, y = rng.normal(size=(24, 1600)), rng.normal(size=1600), [np.zeros(1600)]
    for push in x:
        y.append(
            sps.simulate.outcome(w, 0.6 * y[-1] + push + effects, rng.normal(size=1600), rho=0.2)
        )
    data = pd.DataFrame({"y": np.ravel(y[-4:]), "x": x[-4:].ravel()})
    rows = {"ids": np.tile(range(1600), 4), "time": np.repeat(range(4), 1600)}
    model = sps.SAR.from_formula("y ~ x", data, w, dynamic="time", **rows)
    with pytest.warns(BiasWarning, match="3 periods after the first.*too short.*'adjusted'"):
        model.fit()
    res = model.fit("adjusted")
    assert (abs(res.params - [1, 0.6, 0.2]) < 3 * res.bse).all()
    assert res.bse["tau"] < 0.03


def test_without_unit_effects_the_lags_are_ordinary_regressors():
    panel, res = dynamic(effects="time")
    y = wide(panel, "y")
    at = panel.data["year"] - 2002, panel.data["unit"]
    data = panel.data.assign(own=y[at], near=(y @ panel.w.T)[at]).query("year > 2001")
    plain = (
        panel._replace(data=data).model(formula="y ~ x1 + x2 + own + near", effects="time").fit()
    )
    assert_allclose([res.params, res.bse], [plain.params, plain.bse], 1e-8)
    assert res.nobs == 49 * 12


def test_the_first_periods_regressors_are_not_needed():
    panel, res = dynamic()
    data = panel.data.assign(x1=panel.data["x1"].where(panel.data["year"] > 2001))
    assert_allclose(panel._replace(data=data).model(dynamic=True).fit().params, res.params)


@pytest.mark.parametrize("layout", ["asymmetric", "unstandardised", "islands"])
def test_the_path_runs_from_the_short_run_to_the_long_run(layout):
    panel, res = dynamic(layout, sps.SDM)
    w, path = panel.w, res.impacts().path(60)

    def effects(values, period):
        p = dict(zip(res.params.index, values, strict=True))
        (spread, a), effect = step(p, w), 0 * ONE
        for _ in range(period + 1):
            effect = a @ effect + spread @ (p["x1"] * ONE + p["W_x1"] * w)
        return np.array([np.trace(effect), effect.sum() - np.trace(effect), effect.sum()]) / 49

    params = res.params.to_numpy()
    slopes = (
        np.array([effects(params + h, 3) - effects(params - h, 3) for h in 1e-6 * np.eye(7)]).T
        / 2e-6
    )
    third = path.xs(("x1", 3), level=(1, 2))
    assert_allclose(third["estimate"], effects(params, 3), 1e-9)
    assert_allclose(
        third["std_err"] ** 2, np.diag(slopes @ res.cov_params().to_numpy() @ slopes.T), 1e-5
    )
    for period, horizon in ((0, "short"), (60, "long")):
        frame = res.impacts(horizon=horizon).summary_frame()[["estimate", "std_err"]]
        assert_allclose(path.xs(period, level="period")[frame.columns], frame, 1e-5)
    assert_allclose(res.largest_root, abs(np.linalg.eigvals(step(res.params, w)[1])).max())


def test_simulated_long_runs_map_each_draw_of_the_parameters():
    res = dynamic()[1]
    beta, _, *moving = normal_draws(res._fitted.estimate, 500, np.random.default_rng(0)).T
    frame = res.impacts(method="simulation", nsim=500, rng=0, horizon="long").summary_frame()
    ends = np.quantile(beta / (1 - sum(moving)), [0.025, 0.975])
    assert_allclose(frame.loc[("total", "x1"), ["ci_lower", "ci_upper"]], ends, 1e-5)


def test_the_paths_plot_ends_at_the_long_run():
    res = dynamic()[1]
    line, level = res.impacts().plot_path("x2", "indirect", 40).axes[0].lines
    long = res.impacts(horizon="long")
    assert_allclose([line.get_ydata()[-1], level.get_ydata()[0]], long.indirect["x2"], 1e-6)
    assert "Long Run" in str(long)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("tau", "eta", "rho"), [(0.5, 0.2, 0.2), (0.7, -0.6, 0.3), (0.3, 0.1, -0.5)]
)
def test_a_large_w_needs_no_eigenvalues(tau, eta, rho):
    w = sps.simulate.delaunay(1100, 0)
    sparse, dense = Operator(w), Operator(w)
    dense.dense = True
    found, exact = Propagation(sparse, tau, eta, rho), Propagation(dense, tau, eta, rho)
    assert not sparse.dense
    assert_allclose(found.largest_root(), exact.largest_root(), 1e-6)
    assert_allclose(found.traces(5) / 1100, exact.traces(5) / 1100, atol=3e-3)


def test_an_unstable_fit_has_no_long_run():
    model = case("rook", 13, tau=0.7).model(dynamic=True, effects="unit")
    with ignoring(BiasWarning), pytest.warns(BoundaryWarning, match="unstable.*no long run"):
        res = model.fit()
    with pytest.raises(EstimationError, match="no root"):
        model.fit("adjusted")
    assert res.largest_root > 1
    assert "unstable" in str(res.summary())
    with pytest.warns(BoundaryWarning, match="These impacts rest on.*unstable"):
        assert np.isfinite(res.impacts().path(3)).all(axis=None)
    with ignoring(BoundaryWarning), pytest.raises(NotApplicableError, match="no long run"):
        res.impacts(horizon="long")


def test_forecasts_iterate_the_model():
    panel, res = dynamic(cls=sps.SDM)
    p, w, rng = res.params, panel.w, np.random.default_rng(0)
    future = pd.DataFrame(
        [(i, t) for t in (2014, 2015) for i in range(49)], columns=["unit", "year"]
    )
    future[["x1", "x2"]] = rng.normal(size=(98, 2))
    fitted = panel.data.assign(effect=res.estimated_effects["estimated_effects"])
    last, (spread, a) = fitted.query("year == 2013").sort_values("unit"), step(p, w)

    def ahead(y, rows):
        x = rows[["x1", "x2"]].to_numpy()
        return a @ y + spread @ (
            x @ p[["x1", "x2"]] + w @ x @ p[["W_x1", "W_x2"]] + last["effect"].to_numpy()
        )

    first = ahead(last["y"].to_numpy(), future[:49])
    found = res.forecast(exog=future.sample(frac=1, random_state=1))
    assert_allclose(found.sort_index(), np.append(first, ahead(first, future[49:])), 1e-9)
    held = res.forecast(2)
    assert held.index.names == ["unit", "year"]
    assert_allclose(
        held.xs(2015, level="year"), ahead(ahead(last["y"].to_numpy(), last), last), 1e-9
    )

    intervals = res.get_forecast(exog=future)
    once, twice = (spread**2).sum(axis=1), ((a @ spread) ** 2).sum(axis=1)
    assert_allclose(
        intervals.se_obs**2 - intervals.se_mean**2, res.scale * np.append(once, once + twice)
    )
    assert (intervals.se_mean[:49] ** 2 > res.scale * once / 12).all()

    with pytest.raises(InputError, match="starts after 2013 and skips no period"):
        res.forecast(exog=future[49:])
    with pytest.raises(AlignmentError, match="each of the fit's 49 units"):
        res.forecast(exog=future[1:])
    with pytest.raises(NotApplicableError, match="forecast"):
        res.predict(future)
    with pytest.raises(NotApplicableError, match="dynamic="):
        panel.model().fit().forecast()


def test_prediction_is_one_period_ahead_and_simulation_runs_forward():
    panel, res = dynamic()
    spread, a = step(res.params, panel.w)
    data = panel.data.assign(e=res.resid, mean=res.predict(), drawn=res.simulate(1, 0, "wild")[0])
    y, e, mean, drawn = (
        wide(panel._replace(data=data), name) for name in ("y", "e", "mean", "drawn")
    )
    assert_allclose(mean[1:], y[1:] - e[1:] @ spread.T, atol=1e-9)
    assert_allclose(res.predict(panel.data), res.predict())
    drawn[0] = y[0]
    shocks = (drawn[1:] - mean[1:] - (drawn - y)[:-1] @ a.T) @ inv(spread).T
    assert_allclose(abs(shocks), abs(e[1:]) * np.sqrt(res.nobs / res.df_resid), atol=1e-8)


def test_what_dynamics_do_not_cover():
    panel, res = dynamic()
    for method in ("2sls", "gmm"):
        with pytest.raises(NotApplicableError, match="Nickell"):
            res.model.fit(method)
    with pytest.raises(NotApplicableError, match="wald_test"):
        res.compare_lr_test(dynamic(dynamic="time")[1])
    for cls, options in [(sps.SEM, {}), (sps.SAC, {}), (sps.SAR, {"weights": "size"})]:
        with pytest.raises(NotApplicableError, match="covers SAR and SDM"):
            panel.model(cls, dynamic=True, **options)
    with pytest.raises(NotApplicableError, match="random effects"):
        panel.model(dynamic=True, effects="random")
    with pytest.raises(NotApplicableError, match="dynamic="):
        panel.model().fit().impacts().path()
