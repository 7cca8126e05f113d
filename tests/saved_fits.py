"""The fits stored in stored/format_*, and the questions that each must still answer alike."""

import numpy as np
import pandas as pd
from libpysal.weights import KNN, Kernel, W

import spsmodels as sps

CRIME = "CRIME ~ INC + HOVAL"
FORMAT_2 = ["absorbed_ml", "weighted", "clustered", "two_w_gmm"]


def table():
    data, w = sps.datasets.load_columbus()
    data["name"] = [f"u{i}" for i in data.index]
    data["side"] = np.array(["north", "south", "east"])[np.arange(49) % 3]
    data["band"] = pd.cut(data["HOVAL"], [0, 30, 45, 100])
    data["sold"] = pd.date_range("2020-01-01", periods=49, freq="20D", tz="Europe/Rome")
    data["gap"] = data["CRIME"].mask(data.index.isin([3, 20]))
    return data, w


def new_data():
    """For each stored fit, the data to predict on. None marks one that was saved without data."""
    data = table()[0]
    new = data.assign(INC=data["INC"] + data["CP"])
    names = ["dropped_rows", "two_w", "endogenous", "factors", "own_error_w", "hac", "gmm"]
    return dict.fromkeys(names, new) | {
        "by_ids": new.sort_values("HOVAL"),
        "arrays": new[["INC", "HOVAL"]].assign(one=1.0).to_numpy(),
        "no_data": None,
    }


def fits():
    data, w = table()
    points = data[["X", "Y"]].to_numpy()
    nearest = KNN(points, k=4)
    named = W({f"u{i}": [f"u{j}" for j in near] for i, near in w.neighbors.items()})
    iv = {"endogenous": "HOVAL", "instruments": "DISCBD + PLUMB"}
    rich = "np.log(CRIME) ~ center(INC) + side + band + C(CP) + sold.dt.month"
    x = data[["INC", "HOVAL"]].assign(one=1.0).to_numpy()
    sar = sps.SAR.from_formula(CRIME, data, w)
    found = {
        "dropped_rows": sps.SDM.from_formula("gap ~ INC + HOVAL", data, w, missing="drop").fit(),
        "two_w": sps.SAR.from_formula(CRIME, data, [w, nearest], normalize="row").fit("2sls"),
        "endogenous": sps.SAC.from_formula(CRIME, data, w, **iv).fit("2sls"),
        "factors": sps.SAR.from_formula(rich, data, w).fit(cov_type="robust"),
        "own_error_w": sps.SARMA.from_formula(
            CRIME, data, w, w_error=nearest, normalize="spectral"
        ).fit(),
        "hac": sar.fit("2sls", "hac", w_hac=Kernel(points, k=10)),
        "gmm": sar.fit("gmm"),
        "by_ids": sps.SEM.from_formula(
            CRIME, data.sort_values("INC"), named, ids="name", normalize="row"
        ).fit(),
        "arrays": sps.SDM(data["CRIME"].to_numpy(), x, w).fit(),
        "no_data": sar.fit(),
    }
    return {name: (found[name], new) for name, new in new_data().items()}


def answers(res, new):
    found = {"summary": str(res.summary()), "params": res.params, "bse": res.bse}
    found |= {"pvalues": res.pvalues, "terms": res.wald_test_terms().table["statistic"]}
    if new is None:
        return found
    # The published test does not allow for an estimated decay or curve.
    is_plain = not {"decay", "bend"} & set(res.model.data.param_names)
    moran = {"variant": "published"} if is_plain else {"reps": 9, "rng": 0}
    return found | {
        "resid": res.resid,
        "impacts": res.impacts().summary_frame()[["estimate", "std_err"]],
        "predicted": res.predict(new),
        "se_mean": res.get_prediction().se_mean,
        "moran": res.spec_test("moran", **moran).statistic,
        "simulated": res.simulate(1, rng=0),
    }


def fits_of_format_2():
    data, w = table()
    iv = {"endogenous": "HOVAL", "instruments": "DISCBD + PLUMB"}
    two = [w, KNN(data[["X", "Y"]].to_numpy(), k=4)]
    absorbed = sps.SAR.from_formula(CRIME, data, w, absorb="side + CP", **iv)
    return {
        "absorbed_ml": sps.SDM.from_formula(
            "gap ~ center(INC) + HOVAL", data, w, absorb="side:CP", missing="drop"
        ).fit(),
        "weighted": sps.SARMA.from_formula(
            CRIME, data, w, absorb=data["side"], weights="DISCBD"
        ).fit("adjusted", use_t=True),
        "clustered": absorbed.fit("2sls", "cluster", cov_kwds={"groups": data.index % 12}),
        "two_w_gmm": sps.SAR.from_formula(CRIME, data, two, normalize="row").fit("gmm", "HC1"),
    }


FORMAT_3 = ["two_way", "unbalanced", "changing", "random", "dynamic"]


def panel_table():
    """Six years, as dates, of the first 32 states' output."""
    data, w = sps.datasets.load_produc()
    data = data[(data["year"] > 1980) & data["state"].isin(w.id_order[:32])]
    data = data.assign(date=pd.to_datetime(data["year"].astype(str))).sample(frac=1, random_state=0)
    states = w.id_order[:32]
    return data, pd.DataFrame(w.full()[0][:32, :32] > 0, states, states).astype(float)


def new_panel():
    data = panel_table()[0]
    return data.assign(unemp=1.1 * data["unemp"])


def fits_of_format_3():
    data, w = panel_table()
    far = ((w @ w > 0) & ~np.eye(32, dtype=bool)).astype(float)
    by_year = {year: w if year < 1984 else far for year in range(1981, 1987)}
    late = (data["state"] != "IOWA") | (data["year"] > 1982)
    gap = data.assign(gsp=data["gsp"].where(late))

    def model(cls, rows=data, links=w, **options):
        options = {"ids": "state", "time": "year", "normalize": "row"} | options
        return cls.from_formula("np.log(gsp) ~ np.log(emp) + unemp", rows, links, **options)

    return {
        "two_way": model(sps.SDM, time="date").fit(),
        "unbalanced": model(sps.SEM, gap, missing="drop", weights="emp").fit("adjusted"),
        "changing": model(sps.SAR, links=by_year, normalize="spectral").fit(
            "2sls", "driscoll-kraay"
        ),
        "random": model(sps.SAC, effects="random", w_error=far).fit(),
        "dynamic": model(sps.SAR, effects="unit", dynamic=True).fit(),
    }


FORMAT_4 = ["named_lags", "named_durbin"]


def fits_of_format_4():
    data, w = table()
    named = {"queen": w, "near": KNN(data[["X", "Y"]].to_numpy(), k=4)}
    return {
        "named_lags": sps.SAR.from_formula(CRIME, data, named, normalize="row").fit("adjusted"),
        "named_durbin": sps.SDM.from_formula(CRIME, data, named, normalize="row").fit("2sls"),
    }


FORMAT_5 = ["two_groupings", "kernel"]


def fits_of_format_5():
    data, w = table()
    model = sps.SAR.from_formula(CRIME, data, w)
    groups = {"groups": [data.index % 12, data.index // 5], "use_correction": False}
    return {
        "two_groupings": model.fit("2sls", "cluster", cov_kwds=groups),
        "kernel": model.fit("2sls", "hac", w_hac=Kernel(data[["X", "Y"]].to_numpy(), k=10)),
    }


FORMAT_6 = ["prewhitened", "prewhitened_network", "conley", "scpc"]


def fits_of_format_6():
    data, w = table()
    model = sps.SAR.from_formula(CRIME, data, w, coords=["X", "Y"])
    data = data.assign(lon=-83 + data["X"] / 100, lat=40 + data["Y"] / 100)
    degrees = sps.SAR.from_formula(CRIME, data, w, coords={"lon": "lon", "lat": "lat"})
    return {
        "prewhitened": model.fit("prewhitened"),
        "prewhitened_network": sps.SLX.from_formula(CRIME, data, w).fit("prewhitened"),
        "conley": degrees.fit("2sls", "conley", cov_kwds={"cutoff": 4}, lag_instruments="INC"),
        "scpc": degrees.fit("2sls", "scpc"),
    }


FORMAT_7 = ["decay", "lag_curve", "own_durbin_w"]
FORMAT_7_PANELS = ["lags", "differences", "event_with_trends", "new_island", "entrants"]


def fits_of_format_7():
    data, w = table()
    durbin = {"INC": w, "HOVAL": KNN(data[["X", "Y"]].to_numpy(), k=4)}
    return {
        "decay": sps.SAR.from_formula(CRIME, data, sps.Decay(k=20), coords=["X", "Y"]).fit(),
        "lag_curve": sps.SAR.from_formula(CRIME, data, w, lag_curve="quadratic").fit("2sls"),
        "own_durbin_w": sps.SDM.from_formula(CRIME, data, w, durbin=durbin, normalize="row").fit(),
    }


def panels_of_format_7():
    data, w = panel_table()
    late = (data["state"] != "IOWA") | (data["year"] > 1982)

    def model(terms="", **options):
        options = {"ids": "state", "time": "year", "normalize": "row"} | options
        return sps.SAR.from_formula(f"np.log(gsp) ~ np.log(emp) + {terms}", data, w, **options)

    return {
        "lags": model("L(unemp, [0, 1])", time="date").fit(),
        "differences": model("unemp", effects="difference", absorb="year").fit("adjusted"),
        "event_with_trends": model("i(year, state < 'I', ref=1982) | state[year]").fit(),
        "new_island": model("unemp", subset="state != 'NEW_HAMPSHIRE' or year != 1983").fit(),
        "entrants": model("unemp", subset=late, effects="unit", dynamic=True).fit(),
    }


def panel_answers(res):
    found = answers(res, None) | {
        "resid": res.resid,
        "effects": res.estimated_effects,
        "impacts": res.impacts(horizon="long").summary_frame()[["estimate", "std_err"]],
        "predicted": res.predict(new_panel()),
        "se_mean": res.get_prediction().se_mean,
        "simulated": res.simulate(1, rng=0),
        "serial": res.spec_test("serial", reps=9).statistic,
    }
    return found | ({"forecast": res.forecast(2)} if "tau" in res.params else {})
