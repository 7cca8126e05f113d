"""W as an edge list, a dict of neighbours, a networkx graph, or any of scipy's formats."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from panel_cases import ignoring
from scipy import sparse

import spsmodels as sps
from spsmodels.exceptions import AlignmentError, InputError, IslandWarning, SpatialWarning
from spsmodels.weights import to_weights

N = 24
RNG = np.random.default_rng(0)
# Directed and unstandardised. Units 0 and 5 name nobody, and nobody names the island 7.
A = (RNG.random((N, N)) < 0.25) * RNG.uniform(0.05, 0.2, (N, N)) * (1 - np.eye(N))
A[[0, 5, 7]] = 0
A[:, 7] = 0
IDS = 2**60 + RNG.permutation(N)  # One number in float64.
DATA = pd.DataFrame({"id": IDS, "x": RNG.normal(size=N), "y": RNG.normal(size=N)})
ISLAND = "taken as islands"


def edge_list(matrix=A, ids=IDS, columns=("focal", "neighbor", "weight"), island=7):
    rows, others = matrix.nonzero()
    if island is not None:
        rows, others = np.append(rows, island), np.append(others, island)
    parts = ids[rows], ids[others], matrix[rows, others]
    return pd.DataFrame(dict(zip(columns, parts, strict=False))).sample(frac=1, random_state=0)


def network(kind=nx.DiGraph, matrix=A):
    return nx.from_pandas_edgelist(edge_list(matrix), "focal", "neighbor", "weight", kind)


def matched(w, data=DATA, **options):
    model = sps.SLX.from_formula("y ~ x", data, w, **{"ids": "id"} | options)
    return model._data.unweighted.w[0].matrix.toarray()


FORMS = {
    "table": edge_list,
    "unsigned and text ids": lambda: edge_list().astype({"focal": "uint64", "neighbor": str}),
    "categories": lambda: edge_list().astype({"focal": "category", "neighbor": "Int64"}),
    "extra columns": lambda: edge_list().assign(km=lambda t: t.index, kind="road", year=1990),
    "reversed columns": lambda: edge_list().iloc[:, ::-1],
    "index levels": lambda: edge_list().set_index(["neighbor", "focal"]),
    "adjacency": lambda: edge_list().set_index(["focal", "neighbor"])["weight"],
    "stacked": lambda: pd.DataFrame(A, IDS, IDS).stack(),
    "dict": lambda: {IDS[i]: {IDS[j]: A[i, j] for j in A[i].nonzero()[0]} for i in range(N)},
    "graph": network,
    "multigraph": lambda: nx.from_pandas_edgelist(
        pd.concat([edge_list(A / 2)] * 2), "focal", "neighbor", "weight", nx.MultiDiGraph
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_the_matrix(form):
    assert_allclose(matched(FORMS[form]()), A, rtol=1e-15)


@pytest.mark.parametrize(
    "ends",
    [
        "source target",
        "From To",
        "origin dest",
        "i j",
        "fips_i fips_j",
        "ID1 ID2",
        "id neighbour_id",
    ],
)
def test_the_first_end_is_the_row(ends):
    links = edge_list(ids=np.arange(N), columns=[*ends.split(), "Weight"]).iloc[:, ::-1]
    assert_array_equal(to_weights(links).matrix.toarray(), A)


def test_an_undirected_graph_links_both_ways():
    assert_allclose(matched(network(nx.Graph, np.triu(A + A.T))), A + A.T)


@pytest.mark.parametrize("kind", ["dok", "lil", "coo", "csc", "bsr"])
def test_sparse_formats_alone_and_among_several(kind):
    w = sparse.csr_array(A).asformat(kind)
    for given in (w, [w], {"near": w}):
        assert_array_equal(matched(given, ids=None), A)


def test_units_that_no_link_names_are_islands_with_a_warning():
    with pytest.warns(IslandWarning, match=f"{ISLAND}: {IDS[7]}"):
        assert_array_equal(matched(edge_list(island=None)), A)
    with pytest.warns(IslandWarning, match=ISLAND):
        assert_array_equal(matched(edge_list(ids=np.arange(N), island=None), ids=None), A)


def test_a_mismatch_of_ids_makes_no_islands():
    with pytest.raises(AlignmentError, match="spell their ids alike"):
        matched(edge_list(ids=IDS + 1, island=None))
    # Without its island N, a list of the ids 1 to N lies within the row numbers.
    ids = np.roll(np.arange(1, N + 1), 8)
    with pytest.raises(AlignmentError, match="ids='id'"):
        matched(edge_list(ids=ids, island=None), DATA.assign(id=ids), ids=None)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: pd.concat([t, t[:1]]), "duplicate links"),
        (lambda t: t.assign(weight=1.0), "self-links"),
        (lambda t: t.assign(weight=t["weight"].where(t.index > 0)), "NaN"),
        (lambda t: t.assign(weight="0,5"), "decimal="),
        (lambda t: t.rename(columns={"weight": "km"}), "'km' but no column 'weight'"),
        (lambda t: t.astype({"focal": float}), "too long for float64"),
        (lambda t: t.assign(focal=t["focal"].astype("Int64").where(t.index > 0)), "no id"),
        (lambda t: t.assign(neighbor="x" + t["neighbor"].astype(str)), "no id in common"),
        (lambda t: t.assign(year=t.index % 2), "several values of 'year'"),
        (lambda t: t.set_axis(["V1", "V2", "V3"], axis=1), "'focal'"),
        (lambda t: t.to_dict("list"), "pd.DataFrame"),
        (lambda t: t[:0], "all zero"),
    ],
)
def test_doubtful_links_are_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        matched(spoil(edge_list()))


def test_a_list_with_each_pair_once_must_say_whether_it_is_directed():
    upper = np.triu(A + A.T)
    links = edge_list(upper)
    with pytest.raises(InputError, match="each pair once"):
        matched(links)
    for directed, expected in (True, upper), (False, A + A.T):
        links.attrs["directed"] = directed
        assert_array_equal(matched(links), expected)


def test_a_small_matrix_is_no_edge_list_whatever_its_ids():
    values = np.array([[0, 1, 2], [1, 0, 0], [2, 1, 0]])
    for index in (["i", "j", "w"], None):
        table = pd.DataFrame(values, index, ["i", "j", "w"])
        assert_array_equal(to_weights(table).matrix.toarray(), values)
    links = pd.DataFrame([[0, 1, 5], [1, 0, 6], [2, 0, 7]], columns=["i", "j", "w"])
    assert_array_equal(to_weights(links).matrix.toarray(), [[0, 5, 0], [6, 0, 0], [7, 0, 0]])


def test_links_serve_wherever_a_w_is_taken():
    labelled = pd.DataFrame(A.T, IDS, IDS)
    res = sps.SAR.from_formula("y ~ x", DATA, edge_list(), ids="id").fit()
    ols = smf.ols("y ~ x", DATA).fit()
    errors = DATA.set_index("id")["y"]
    calls = [
        lambda w: sps.SAC.from_formula("y ~ x", DATA, edge_list(), w_error=w, ids="id").loglike(
            [0, 1, 0.2, 0.3]
        ),
        lambda w: res.spec_test("moran", w=w, reps=19, rng=0).statistic,
        lambda w: sps.spec_test(ols, "moran", w, ids="id", reps=19, rng=0).statistic,
        lambda w: res.predict(DATA, w=w),
        lambda w: sps.simulate.outcome(w, 0, errors, rho=0.4),
    ]
    for call in calls:
        with pytest.warns(IslandWarning, match=ISLAND):
            assert_allclose(call(edge_list(A.T, island=None)), call(labelled))
    assert_allclose(calls[-1](network(matrix=A.T)), calls[-1](labelled))


def test_a_kernel_keeps_its_self_links():
    kernel = np.eye(N) + (A + A.T) / 4
    model = sps.SLX.from_formula("y ~ x", DATA, edge_list(), ids="id")
    read = model._data.matching.kernel(edge_list(kernel, island=None))
    assert_array_equal(read.toarray(), kernel)


def test_a_column_of_periods_gives_a_w_that_changes():
    panel = pd.concat([DATA.assign(yr=t, x=DATA["x"] ** t, y=DATA["y"] ** t) for t in (1, 2, 3)])
    thinned = A * np.outer(np.arange(N) != 3, np.arange(N) != 3)
    matrices = {1: A, 2: A.T, 3: thinned}
    links = pd.concat(edge_list(m).assign(yr=t) for t, m in matrices.items())

    def slopes(w):
        model = sps.SLX.from_formula("y ~ x", panel, w, ids="id", time="yr")
        return model.fit(cov_type="nonrobust").params

    assert_allclose(
        slopes(links), slopes({t: pd.DataFrame(m, IDS, IDS) for t, m in matrices.items()})
    )
    with pytest.raises(InputError, match="not a panel's periods"):
        slopes(edge_list().assign(time=lambda t: t.index + 0.5))
    for one in (FORMS["dict"](), network(), edge_list()):
        assert_allclose(slopes(one), slopes(pd.DataFrame(A, IDS, IDS)))


def test_the_links_of_a_period_need_only_the_units_present_then():
    panel = pd.concat([DATA.assign(yr=t, x=DATA["x"] ** t) for t in (1, 2)], ignore_index=True)
    links = pd.concat(edge_list().assign(yr=t) for t in (1, 2))
    links = links[(links["yr"] == 1) | ~links[["focal", "neighbor"]].isin([IDS[3]]).any(axis=1)]
    options = {"time": "yr", "effects": "none", "subset": panel["id"] != IDS[4]}
    with pytest.raises(AlignmentError, match=f"lacks 1 units of the data: {IDS[3]}"):
        matched(links, panel, **options)
    options["subset"] &= (panel["id"] != IDS[3]) | (panel["yr"] == 1)
    with ignoring(SpatialWarning):
        expected = matched(pd.DataFrame(A, IDS, IDS), panel, **options)
        assert_array_equal(matched(links, panel, **options), expected)
