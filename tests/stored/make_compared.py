"""Store what `compare` reads from fits of linearmodels 7.1 and pyfixest 0.60, on Produc.

Run from the repository's root: python tests/stored/make_compared.py
"""

import json
from pathlib import Path

import linearmodels as lm
import numpy as np
import pandas as pd
import pyfixest as pf
from linearmodels.iv import AbsorbingLS

import spsmodels as sps

# Paths to attributes. One that ends in () is a method, and a fit may lack any of them.
LINEARMODELS = """params std_errors pvalues conf_int() nobs name method cov_type _cov_type loglik
    included_effects rsquared rsquared_within rsquared_inclusive absorbed_rsquared
    model.dependent.vars model.dependent.cols model.weights.values2d model.weights.ndarray
    model._absorb.columns"""
PYFIXEST = """coef() se() pvalue() confint() _N _r2 _r2_within _pseudo_r2 _loglik _clustervar _G
    _fixef _depvar _is_iv _method _vcov_type_detail _weights_name"""


def plain(value):
    """Return a value in built-in types. Of the rows' weights, only the distinct ones are kept."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return {"index": list(value.index), "data": value.to_numpy().tolist()}
    if isinstance(value, np.ndarray):
        return np.unique(value).tolist()
    return value.tolist() if isinstance(value, pd.Index | np.generic) else value


def stored(fit):
    """Return the fit's module and class, and each attribute that it has."""
    library = type(fit).__module__.split(".")[0]
    attributes = {}
    for path in (PYFIXEST if library == "pyfixest" else LINEARMODELS).split():
        value = fit
        try:
            for name in path.removesuffix("()").split("."):
                value = getattr(value, name)
        except AttributeError:
            continue
        attributes[path] = plain(value() if path.endswith("()") else value)
    return {"module": type(fit).__module__, "class": type(fit).__name__, "attributes": attributes}


data = sps.datasets.load_produc()[0]
data["g"] = np.where(data["unemp"] > 7, "slack", "tight")
panel = data.set_index(["state", "year"])
both = lm.PanelOLS.from_formula(
    "gsp ~ 1 + emp + C(g) + unemp:emp + EntityEffects + TimeEffects", panel
)
effects = data[["state", "year"]].astype("category")
fits = {
    "PanelOLS": both.fit(cov_type="clustered", cluster_entity=True),
    "RandomEffects": lm.RandomEffects.from_formula("gsp ~ 1 + emp", panel).fit(),
    "FirstDifferenceOLS": lm.FirstDifferenceOLS.from_formula("gsp ~ emp", panel).fit(),
    "IV2SLS": lm.IV2SLS.from_formula("gsp ~ 1 + [emp ~ pc + hwy]", data).fit(),
    "IVGMM": lm.IVGMM.from_formula("gsp ~ 1 + [emp ~ pc + hwy]", data).fit(),
    "AbsorbingLS": AbsorbingLS(data["gsp"], data[["emp"]], absorb=effects).fit(),
    "feols": pf.feols(
        "gsp ~ emp + i(g, ref='slack') + emp:unemp | state + year", data, vcov={"CRV1": "state"}
    ),
    "feiv": pf.feols("gsp ~ unemp | state | emp ~ pc", data, vcov="hetero"),
    "fepois": pf.fepois("gsp ~ unemp | state", data),
}
lines = (f" {json.dumps(name)}: {json.dumps(stored(fit))}" for name, fit in fits.items())
Path(__file__).with_name("compared.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
