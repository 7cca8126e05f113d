"""Write event_studies.json: pyfixest's fits of the cases in event_cases.py. Run it from tests/."""

import json
from pathlib import Path

import pyfixest as pf
from event_cases import GAPS

FORMULAS = {
    "calendar": "i(year, treated, ref=1979)",
    "never treated": "i(event, ref=-1)",
    "all treated": "i(joined, ref=-1)",
    "two by two": "both",
}

# pyfixest takes one reference, so the second is joined to it.
data = GAPS.assign(
    event=GAPS["event"].replace(-1000, -1),
    joined=GAPS["everyone"].replace(-5, -1),
    both=1 * (GAPS["chosen"] & GAPS["after"]),
)
stored = {"pyfixest": pf.__version__}
for name, terms in FORMULAS.items():
    plain = pf.ssc(k_adj=False, G_adj=False)
    fit = pf.feols(
        f"y ~ x + {terms} | state + year",
        data,
        {"CRV1": "state"},
        ssc=plain,
        demeaner=pf.MapDemeaner(fixef_tol=1e-13),
    )
    stored[name] = {"coef": fit.coef().to_dict(), "se": fit.se().to_dict()}
Path(__file__).with_name("event_studies.json").write_text(json.dumps(stored, indent=1) + "\n")
