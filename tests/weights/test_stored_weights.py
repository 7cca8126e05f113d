"""W as people store it: rounded, in tables, without its islands, or without its diagonal."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import CRIME, REFERENCE, real
from libpysal.graph import Graph
from libpysal.weights import DistanceBand, Kernel, W
from numpy.testing import assert_allclose

import spsmodels as sps
from spsmodels.exceptions import (
    AlignmentError,
    CollinearityWarning,
    InferenceWarning,
    InputError,
    IslandWarning,
)

RHO = REFERENCE["columbus"]["spatialreg"]["sar_ml"]["rho"]
STORAGE = {
    **{f"{d} decimals": lambda m, d=d: m.round(d) for d in (3, 4, 5, 6)},
    **{f"{d} digits": np.vectorize(lambda v, d=d: float(f"{v:.{d}g}")) for d in (3, 6)},
    "float32": lambda m: m.astype("float32"),
    "text, then float32": lambda m: m.round(3).astype("float32"),
}


def rho(data, w, **options):
    return sps.SAR.from_formula(CRIME, data, w, **options).fit().params["rho"]


def distances(data):
    points = data[["X", "Y"]].to_numpy()
    return np.linalg.norm(points[:, None] - points, axis=2)


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("kind", ["contiguity", "distance"])
def test_a_rounded_w_behaves_as_the_exact_one(columbus, storage, kind):
    data, w = columbus
    block = (
        w.full()[0] if kind == "contiguity" else (distances(data) + np.diag([np.inf] * 49)) ** -2
    )
    exact = np.kron(np.eye(3), block / block.sum(axis=1, keepdims=True))
    x, e = np.random.default_rng(0).normal(size=(2, 147))
    frame = pd.DataFrame({"x": x, "year": np.repeat([0, 1, 2], 49)})
    frame["y"] = np.linalg.solve(np.eye(147) - 0.5 * exact, 1 + 2 * x + e)

    def findings(matrix):
        with pytest.warns(CollinearityWarning, match="year"):
            model = sps.SDM.from_formula("y ~ x + C(year)", frame, matrix, subset=frame.index != 5)
        res = model.fit()
        assert "row-standardised" in str(res.summary())
        test = res.common_factor_test()
        return [*res.params, test.df, test.statistic, model.stable_intervals()["upper"].item()]

    # Unequal weights do lose their digits, so the fit moves by about that much.
    tolerance = 1e-9 if kind == "contiguity" else 0.02
    assert_allclose(findings(STORAGE[storage](exact)), findings(exact), tolerance, tolerance)


@pytest.mark.parametrize("factor", [0.999, 0.99, 1.0001])
def test_a_w_scaled_on_purpose_is_left_alone(columbus, factor):
    data, w = columbus
    assert_allclose(factor * rho(data, factor * w.sparse), RHO, 1e-6)
    nearest = sps.simulate.nearest_neighbours(49, 4, 0)
    assert_allclose(factor * rho(data, factor * nearest), rho(data, nearest), 1e-7)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.fixture
def table(columbus):
    """W labelled by POLYID, in another order than the data."""
    data, w = columbus
    order = np.random.default_rng(0).permutation(49)
    return pd.DataFrame(w.full()[0], data["POLYID"], data["POLYID"]).iloc[order, order]


def test_labelled_tables_come_back_from_csv(columbus, table):
    for stored in (
        read(table.to_csv(), index_col=0),
        read(table.iloc[:, ::-1].to_csv(float_format="%.4f"), index_col=0),
        read(table.to_csv(index=False)),
        table.convert_dtypes(),
    ):
        assert_allclose(rho(columbus[0], stored, ids="POLYID"), RHO, 1e-6)


def edges(table):
    links = table.rename_axis(index="a", columns="b").stack().rename("v").reset_index()
    return links[links["v"] > 0]


@pytest.mark.parametrize(
    ("spoil", "fix", "mend"),
    [
        (lambda t: read(t.to_csv()), "index_col=0.*set_index", lambda w: w.set_index("POLYID")),
        (lambda t: t.add_prefix("X"), "set_axis", lambda w: w.set_axis(w.index, axis=1)),
        (edges, "'focal'", lambda w: w.set_axis(["focal", "neighbor", "weight"], axis=1)),
        (lambda t: edges(t).to_numpy(), "'focal'", None),
        (lambda t: t.where(t > 0), "set them to 0", lambda w: w.fillna(0)),
        (lambda t: t.iloc[:, 3:], "reindex", None),
        (lambda t: read(t.to_csv(index=False, header=False)), "header=None", None),
        (lambda t: read(t.to_csv(sep=";", decimal=","), sep=";", index_col=0), "decimal=", None),
    ],
)
def test_other_tables_name_a_fix_that_works(columbus, table, spoil, fix, mend):
    with pytest.raises(InputError, match=fix):
        rho(columbus[0], spoil(table), ids="POLYID")
    if mend:
        assert_allclose(rho(columbus[0], mend(spoil(table)), ids="POLYID"), RHO, 1e-6)


def test_a_masked_weight_is_no_link(columbus):
    data, w = columbus
    matrix = w.full()[0]
    assert_allclose(rho(data, np.ma.masked_equal(np.where(matrix, matrix, 7), 7)), RHO, 1e-6)


@pytest.mark.parametrize("options", [{}, {"ids": "id"}])
def test_islands_that_a_file_left_out_can_be_put_back_as_advised(columbus, options):
    data = columbus[0].assign(id=np.arange(49))
    band = DistanceBand(data[["X", "Y"]].to_numpy(), 2.5, silence_warnings=True)
    linked = {str(i): list(map(str, near)) for i, near in band.neighbors.items() if len(near)}
    w = W(linked, silence_warnings=True)
    with pytest.raises(AlignmentError, match="islands") as caught:
        rho(data, w, **options)
    scope = {"w": w, "new": band.islands, "libpysal": __import__("libpysal")}
    with warnings.catch_warnings(action="ignore"):
        exec("none" + str(caught.value).split("to w: none")[1].split(". For a")[0], scope)
    assert_allclose(rho(data, scope["w"], ids="id"), rho(data, band))


@pytest.mark.filterwarnings("ignore:The kernel w_hac covers too much")
@pytest.mark.filterwarnings("ignore:The covariance is not positive semi-definite")
def test_a_kernel_without_its_diagonal(columbus):
    data, w = columbus
    points, model = data[["X", "Y"]].to_numpy(), sps.SAR.from_formula(CRIME, data, w)

    def errors(kernel):
        return model.fit("2sls", "hac", w_hac=kernel).bse

    graph = Graph.build_kernel(points, bandwidth=8.0, kernel="gaussian")
    kernel = Kernel(points, bandwidth=8.0, function="gaussian")
    if graph.n_edges >= 49 * 48:  # Older libpysal builds another kernel, with no cut-off.
        graph = kernel.full()[0] * (1 - np.eye(49))
    with pytest.warns(InferenceWarning, match=r"K\(0\) cannot be known.*taken as 0.3989"):
        found = errors(graph)
    assert_allclose(found, errors(kernel))
    parabolic = np.maximum(0.75 * (1 - (distances(data) / 5) ** 2), 0)
    with pytest.warns(InferenceWarning, match="0.75 for parabolic"):
        errors(parabolic - 0.75 * np.eye(49))
    triangular = np.maximum(1 - distances(data) / 15, 0)
    assert_allclose(errors(triangular - np.eye(49)), errors(triangular))


def test_islands_warn_until_a_dummy_makes_rho_invariant():
    formula, data, w = real("elect80_queen")
    data = data.assign(island=data.index.isin(w.islands))
    with pytest.warns(IslandWarning, match="4 islands, in the rows 1183.*dummy"):
        sps.SAR.from_formula(formula, data, w)
    with warnings.catch_warnings(action="error"):
        sps.SEM.from_formula(formula, data, w)
        sps.SAR.from_formula(formula, data, w.sparse > 0)
        near, far = (
            sps.SDM.from_formula(f"{formula} + island", frame, w).fit("2sls").params["rho"]
            for frame in (data, data.assign(pc_turnout=data["pc_turnout"] + 10))
        )
    assert_allclose(far, near)


def test_the_common_factor_test_says_what_it_refitted():
    formula, data, w = real("elect80_queen")
    data = data.assign(pc_turnout=data["pc_turnout"] + 10, island=data.index.isin(w.islands))
    sdm, sem = (cls.from_formula(formula, data, w).fit() for cls in (sps.SDM, sps.SEM))
    test = sdm.common_factor_test()
    assert sdm.llf < sem.llf and test.pvalue < 0.01
    assert "refitted with the lagged constant" in test.tested
    assert "keep the SDM" not in test.advice
    advised = sps.SDM.from_formula(f"{formula} + island", data, w).fit()
    assert_allclose(
        [test.statistic / 2, test.details["rho"]],
        [advised.llf - sem.llf, advised.params["rho"]],
        1e-6,
    )
