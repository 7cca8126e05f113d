"""Mistakes that must be named in the user's own terms, and a warning that must stay away."""

import warnings

import numpy as np
import pytest

import spsmodels as sps
from spsmodels.exceptions import AlignmentError, InputError, IslandWarning
from spsmodels.selection.checks import _weak_instruments


def test_a_lagged_outcome_beside_dynamic():
    data, w = sps.datasets.load_produc()
    with pytest.raises(InputError, match=r"already adds .* 'L\(gsp\)' repeats"):
        sps.SAR.from_formula("gsp ~ L(gsp) + emp", data, w, ids="state", time="year", dynamic=True)


def test_gmm_needs_a_class():
    with pytest.raises(InputError, match=r"model=sps\.SAR"):
        sps.SpatialGMM.from_formula("CRIME ~ INC", *sps.datasets.load_columbus(), model="SAR")


def test_only_a_w_in_use_warns_of_islands():
    data, w = sps.datasets.load_columbus()
    subset = ~np.isin(data.index, w.neighbors[0])
    with pytest.warns(IslandWarning):
        sps.SLX.from_formula("CRIME ~ INC", data, w, subset=subset)
    with warnings.catch_warnings(action="error"):
        sps.SLX.from_formula("CRIME ~ INC", data, w, subset=subset, durbin=False)


def test_a_rival_of_a_decay_on_sorted_rows():
    data, w = sps.datasets.load_columbus()
    decay = sps.Decay(k=8, decay=1.0)
    res = sps.SAR.from_formula("CRIME ~ INC", data[::-1], decay, coords=["X", "Y"]).fit("2sls")
    with pytest.raises(AlignmentError, match="align='index'"):
        res.spec_test("moran", w=w)


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")
def test_a_weak_curve_is_not_sent_to_a_method_that_refuses_it():
    data, w = sps.datasets.load_columbus()
    res = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w, lag_curve="spline").fit("2sls")
    assert "simpler curve" in _weak_instruments(res._fitted).finding
