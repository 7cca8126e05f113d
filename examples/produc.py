"""Does public capital raise a state's output? Munnell's panel of 48 US states, 1970 to 1986."""

import numpy as np
import pandas as pd

import spsmodels as sps

data, w = sps.datasets.load_produc()
data[["gsp", "pcap", "pc", "emp"]] = np.log(data[["gsp", "pcap", "pc", "emp"]])
formula, panel = "gsp ~ pcap + pc + emp + unemp", {"ids": "state", "time": "year"}

# Random or fixed effects?
random = sps.SDM.from_formula(formula, data, w, effects="random", **panel).fit()
print(random.spec_test("hausman"))

# State and year effects. The errors persist, so classical standard errors would be too small.
model = sps.SDM.from_formula(formula, data, w, **panel)
static = model.fit()
print(static.summary())
print(static.spec_test("serial", rng=0))
print(pd.DataFrame({"clustered": static.bse, "classical": model.fit(cov_type="nonrobust").bse}))
print(static.spec_tests(rng=0))

# Persistence may mean that output adjusts slowly.
dynamic = sps.SAR.from_formula(formula, data, w, dynamic=True, **panel).fit()
print(dynamic.summary())
print(dynamic.spec_tests(["moran", "serial", "cd"], rng=0))
print(dynamic.impacts(horizon="long"))
dynamic.impacts().plot_path("emp", periods=30).savefig("produc_path.png")
print(dynamic.get_forecast(2).summary_frame().loc["OHIO", ["mean", "obs_ci_lower", "obs_ci_upper"]])
