"""Fits whose numbers must stay reachable, so that a published result can be reproduced."""

import spsmodels as sps

TERMS = "CRIM + ZN + INDUS + CHAS + NOX + RM + AGE + DIS + TAX + PTRATIO + LSTAT"
CASES = ["SAR ml dummies", "SDM 2sls plain", "SARMA gmm plain", "SEM ml plain", "SDM ml weak"]


def findings(case, gmm, davies, pooled, crowded):
    """The last four arguments are the options that ask for the old forms."""
    model, method, kind = case.split()
    formula = f"CMEDV ~ {TERMS}" + (" + C(TOWNNO // 6)" if kind == "dummies" else "")
    formula = "CMEDV ~ CHAS" if kind == "weak" else formula
    res = getattr(sps, model).from_formula(formula, *sps.datasets.load_boston())
    res = res.fit(method, **(gmm if method == "gmm" else {}))
    shared = {"reps": 39, "rng": 0}
    own = {"davies": davies, "kernel": pooled | {"bandwidth": "rule"}, "bierens": pooled}
    own |= {"moran": crowded, "reset": crowded}
    old = res.spec_tests(list(own), options=own, **shared)
    options = {"kernel": {"bandwidth": "rule"}}
    kinds = ["bierens", "davies", "moran", "reset", "kernel", "score"]
    published = res.spec_tests(kinds, variant="published", options=options, **shared)
    columns = ["statistic", "pvalue"]
    numbers = [*old[columns].to_numpy().ravel(), *published[columns].to_numpy().ravel()]
    return [*res.params, *res.bse, *numbers]
