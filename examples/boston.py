"""Boston, from OLS to a model that can be defended. Figures go to ./figures."""

from pathlib import Path

import numpy as np  # noqa: F401  (the formulas use it)
import statsmodels.formula.api as smf

import spsmodels as sps

data, w = sps.datasets.load_boston()
linear = "np.log(CMEDV) ~ CRIM + NOX + RM + DIS + TAX + PTRATIO + LSTAT"

print("1. Does OLS miss something spatial?")
ols = smf.ols(linear, data).fit()
print(sps.spec_test(ols, "score", w))

print("\n2. Both adjusted tests reject, so start from SDM, which nests SAR and SEM.")
sdm = sps.SDM.from_formula(linear, data, w).fit()
print(sdm.common_factor_test(), sdm.breusch_pagan_test(), sdm.spec_tests(rng=0), sep="\n\n")

print("\n3. The variance is not constant, so adjust the scores; and kernel asks for curvature.")
data["crime"] = np.log(data["CRIM"])
curved = (
    "np.log(CMEDV) ~ crime + I(crime**2) + NOX + RM + I(RM**2) + np.log(DIS)"
    " + TAX + PTRATIO + np.log(LSTAT)"
)
res = sps.SDM.from_formula(curved, data, w).fit("adjusted")
print(res.summary(), res.spec_tests(rng=0), sep="\n\n")

print("\n4. Report effects by variable, since RM and crime each feed two columns.")
print(res.impacts(by="variable"))

Path("figures").mkdir(exist_ok=True)
res.plot_diagnostics().savefig("figures/boston.png")
