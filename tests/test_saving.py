"""Saved results open in a fresh process, and files from every earlier format still open."""

import json
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import saved_fits
from cases import CRIME, DATA, REFERENCE
from numpy.testing import assert_allclose

import spsmodels as sps
from spsmodels.exceptions import InputError, NotApplicableError
from spsmodels.results import stored

SCRIPT = """
import sys
assert "numpy" not in sys.modules
import spsmodels
res = spsmodels.load(sys.argv[1])
data = spsmodels.datasets.load_columbus()[0]
print(res.summary(), res.impacts("variable"), res.spec_tests(reps=19, rng=0), sep="\\n")
print(res.predict(data.assign(INC=data["INC"] + 1)).round(8).tolist())
"""


def test_round_trip_in_a_fresh_process(columbus, tmp_path):
    data, w = columbus

    def root(values):
        return np.sqrt(values)

    res = sps.SARMA.from_formula("CRIME ~ np.log(INC) + center(root(HOVAL)) + C(CP)", data, w).fit()
    res.save(tmp_path / "fit.pkl")
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT, tmp_path / "fit.pkl"], capture_output=True, text=True
    )
    parts = [res.summary(), res.impacts("variable"), res.spec_tests(reps=19, rng=0)]
    parts.append(res.predict(data.assign(INC=data["INC"] + 1)).round(8).tolist())
    assert run.stdout == "\n".join(map(str, parts)) + "\n", run.stderr


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"u{i}" for i in range(49)], name="unit"),
        pd.MultiIndex.from_product([list("abcdefg"), range(7)], names=["a", "b"]),
        pd.date_range("2020-01-01", periods=49, tz="Europe/Rome"),
        pd.period_range("2020-01", periods=49, freq="M"),
    ],
)
def test_labels_survive_and_the_file_names_no_private_class(columbus, index):
    data, w = columbus
    data = data.assign(band=pd.qcut(data["HOVAL"], 3)).set_axis(index)
    res = sps.SAR.from_formula("CRIME ~ INC + band", data, w, align="position").fit("gmm")
    content = pickle.dumps(res, protocol=3)
    loaded = pickle.loads(content)
    assert list(loaded.resid.index) == list(index)
    assert loaded.resid.index.names == index.names
    assert_allclose(loaded.predict(data), res.predict())
    assert loaded.jtest() == res.jtest()
    named = {arg for op, arg, _ in pickletools.genops(content) if op.name == "GLOBAL"}
    assert {name for name in named if not name.startswith("numpy")} == {
        "spsmodels.results.results restore_results",
        "spsmodels.models.storage restore_model",
        "spsmodels.models.classes SAR",
    }


def test_remove_data_really_drops_it(columbus, tmp_path):
    data, w = columbus
    model = sps.SAR.from_formula(CRIME, data, w)
    res, other = model.fit(), model.fit()
    text = str(res.summary())
    res.save(tmp_path / "light.pkl", remove_data=True)
    assert len(res.resid) == 49
    res.remove_data()
    for content in (
        pickle.dumps(res),
        pickle.dumps(vars(res._results)),
        (tmp_path / "light.pkl").read_bytes(),
    ):
        assert len(content) < 3000
        assert not any(data[name].to_numpy()[0].tobytes() in content for name in ("CRIME", "INC"))
    assert str(res.summary()) == str(sps.load(tmp_path / "light.pkl").summary()) == text
    with pytest.raises(NotApplicableError, match="remove_data"):
        res.impacts()
    assert len(other.resid) == 49


def test_format_1_still_opens(columbus):
    """data/format_1.pkl is SDM on Columbus with the formula below. Never write it again."""
    res, expected = sps.load(DATA / "format_1.pkl"), REFERENCE["columbus"]["spatialreg"]["sdm_ml"]
    assert res.model.formula == "CRIME ~ np.abs(INC) + HOVAL"
    assert_allclose(res.bse, [*expected["beta_se"], expected["rho_se"]], 1e-5)
    assert_allclose(res.impacts().total, expected["impacts"]["total"], 1e-5)
    assert_allclose(res.predict(columbus[0]), res.predict())
    assert res.spec_tests(reps=19, rng=0)["pvalue"].notna().all()
    assert "49 units" in str(res.summary())


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")
@pytest.mark.parametrize("name", saved_fits.new_data())
def test_every_kind_of_fit_in_format_1_opens_whole_and_saves_again(name):
    expected = json.loads((DATA / "format_1" / "answers.json").read_text())[name]
    loaded, new = sps.load(DATA / "format_1" / f"{name}.pkl"), saved_fits.new_data()[name]
    summary = expected.pop("summary")
    for res in (loaded, pickle.loads(pickle.dumps(loaded))):
        found = saved_fits.answers(res, new)
        assert found.pop("summary") == summary
        for key, value in expected.items():
            assert_allclose(found[key], value, 1e-6, 1e-9, err_msg=key)
    if new is not None:
        assert loaded.spec_tests(reps=19, rng=0)["pvalue"].notna().any()


def test_newer_and_foreign_files_are_refused(columbus, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stored, "FORMAT_VERSION", 99)
        content = pickle.dumps(sps.SAR.from_formula(CRIME, *columbus).fit())
    for message, data in {
        "Upgrade": content,
        "damaged": content[:200],
        "holds a dict": pickle.dumps({}),
    }.items():
        (tmp_path / "file").write_bytes(data)
        with pytest.raises(InputError, match=message):
            sps.load(tmp_path / "file")
