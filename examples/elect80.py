"""Turnout in US counties: which W? Figures go to ./figures."""

from pathlib import Path

import geopandas
import statsmodels.formula.api as smf

import spsmodels as sps

data, queen = sps.datasets.load_elect80("queen")
nearest = sps.datasets.load_elect80("k4")[1]
# Four counties have no neighbours. Without this dummy, rho would depend on the zero of y.
data["island"] = data.index.isin(queen.islands)
formula = "pc_turnout ~ pc_college + pc_homeownership + pc_income + island"

maps = {"queen": queen, "nearest": nearest}

print("1. One test covers both candidates.")
ols = smf.ols(formula, data).fit()
print(sps.spec_test(ols, "moran", maps, target="outcome").details["each"])

print("\n2. A Durbin model with each, tested against the other, and beside OLS.")
choice = sps.SDM.from_formula(formula, data, queen).fit().compare_weights(maps, rng=0)
print(choice, sps.compare({"OLS": ols} | {name: choice.fits[name] for name in maps}), sep="\n\n")

print("\n3. Let the two compete in one model.")
both = sps.SAR.from_formula(formula, data, maps).fit("adjusted")
print(both.summary(), both.t_test("rho_queen = rho_nearest"), sep="\n")

print("\n4. Who passes on the most? Counties that are many others' neighbours.")
impacts = choice.fits["queen"].impacts()
print(
    data[["FIPS"]].join(impacts.by_unit()["pc_college_emitted"]).nlargest(3, "pc_college_emitted")
)

Path("figures").mkdir(exist_ok=True)
counties = geopandas.GeoDataFrame(
    data, geometry=geopandas.points_from_xy(data["long"], data["lat"])
)
sps.graphics.plot_impact_map(impacts, counties, "pc_college", markersize=6).savefig(
    "figures/elect80.png"
)
