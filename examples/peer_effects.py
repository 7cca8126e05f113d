"""Peer effects in simulated classes, where hours of study are endogenous."""

import numpy as np
import pandas as pd

import spsmodels as sps

rng = np.random.default_rng(0)
w = sps.simulate.groups(rng.integers(3, 13, 200))
n = w.shape[0]

# Unobserved ability raises both hours and scores. A lottery for a quiet room raises hours alone.
pupils = pd.DataFrame({"prior": rng.normal(size=n), "room": rng.integers(0, 2, n)})
ability = sps.simulate.innovations(n, sd=np.sqrt(np.diff(w.indptr) / 7), rng=rng)
pupils["hours"] = 2 + 1.5 * pupils["room"] + 0.6 * ability + rng.normal(size=n)
pupils["score"] = sps.simulate.outcome(w, pupils["prior"] + 0.5 * pupils["hours"], ability, rho=0.3)
formula = "score ~ prior + hours"

print("1. The truth is hours = 0.5 and rho = 0.3. ML takes hours as exogenous, and overshoots.")
print(sps.SAR.from_formula(formula, pupils, w).fit().params)

print("\n2. Instrument hours with the lottery.")
res = sps.SAR.from_formula(formula, pupils, w, endogenous="hours", instruments="room").fit("gmm")
print(res.summary())

print("\n3. Two of the five tests cover endogenous regressors. Does moran hold its level here?")
print(res.spec_tests(rng=0), res.spec_test_size("moran", rng=0), sep="\n\n")

print("\n4. What an extra hour is worth to the pupil, and to the class.")
print(res.impacts())
