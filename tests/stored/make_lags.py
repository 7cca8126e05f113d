"""Write lags.json: pyfixest on lags made by hand, and linearmodels' first differences.

Run it from the project's root, with pyfixest and linearmodels installed.
"""

import json
from pathlib import Path

import linearmodels
import numpy as np
import pyfixest

import spsmodels as sps

whole, w = sps.datasets.load_produc()
whole = whole.assign(y=np.log(whole["gsp"]), x=np.log(whole["emp"]))
data = whole[(whole["year"] != 1978) & ((whole["state"] != "OHIO") | (whole["year"] != 1974))]
for name, lag in [("x", 1), ("x", 2), ("unemp", -1), ("y", 1), ("y", 2)]:
    moved = data[["state", "year", name]].assign(year=data["year"] + lag)
    data = data.merge(moved.rename(columns={name: f"{name}{abs(lag)}"}), how="left")
data = data.assign(dy=data.y - data.y1, dx=data.x - data.x1, dy1=data.y1 - data.y2)

stored = {"pyfixest": pyfixest.__version__, "linearmodels": linearmodels.__version__}
for key, formula, order in [
    ("lags", "y ~ x + x1 + x2 + unemp1 | state + year", ["x", "x1", "x2", "unemp1"]),
    ("anderson-hsiao", "dy ~ dx | dy1 ~ y2", ["Intercept", "dx", "dy1"]),
    ("differences with years", "dy ~ dx | year", ["dx"]),
]:
    fit = pyfixest.feols(
        formula,
        data,
        vcov={"CRV1": "state"},
        ssc=pyfixest.ssc(k_adj=False, G_adj=False),
        demeaner=pyfixest.MapDemeaner(fixef_tol=1e-13),
    )
    stored[key] = {"params": fit.coef()[order].tolist(), "bse": fit.se()[order].tolist()}

model = linearmodels.FirstDifferenceOLS.from_formula(
    "y ~ x + unemp", whole.set_index(["state", "year"])
)
fit = model.fit(cov_type="clustered", cluster_entity=True, debiased=False)
stored["differences"] = {"params": fit.params.tolist(), "bse": fit.std_errors.tolist()}
lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in stored.items())
Path(__file__).with_name("lags.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
