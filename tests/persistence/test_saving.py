"""Saved results open in a fresh process, and files from every earlier format still open."""

import io
import json
import os
import pickle
import pickletools
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pytest
import saved_fits
from cases import CRIME, DATA, REFERENCE
from dateutil import tz
from numpy.testing import assert_allclose

import spsmodels as sps
from spsmodels.exceptions import DataWarning, InputError, NotApplicableError
from spsmodels.persistence import estimate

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
    """stored/format_1.pkl is SDM on Columbus with the formula below. Never write it again."""
    res, expected = sps.load(DATA / "format_1.pkl"), REFERENCE["columbus"]["spatialreg"]["sdm_ml"]
    assert res.model.formula == "CRIME ~ np.abs(INC) + HOVAL"
    assert_allclose(res.bse, [*expected["beta_se"], expected["rho_se"]], 1e-5)
    assert_allclose(res.impacts().total, expected["impacts"]["total"], 1e-5)
    assert_allclose(res.predict(columbus[0]), res.predict())
    assert res.spec_tests(reps=19, rng=0)["pvalue"].notna().all()
    assert "49 units" in str(res.summary())


def assert_same_words_and_numbers(found, stored):
    """A number may print with other digits than when the file was written, but never another."""
    words = ([word for word in text.split() if word.strip("=-")] for text in (found, stored))
    for new, old in zip(*words, strict=True):
        if new != old:
            last_digits = (Decimal(10) ** Decimal(w).as_tuple().exponent for w in (new, old))
            assert abs(Decimal(new) - Decimal(old)) <= sum(last_digits) / 2


@pytest.mark.parametrize(
    "folder, name",
    [("format_3", name) for name in saved_fits.FORMAT_3]
    + [("format_7", name) for name in saved_fits.FORMAT_7_PANELS],
)
def test_stored_panels_open_whole_and_save_again(folder, name):
    expected = json.loads((DATA / folder / "answers.json").read_text())[name]
    loaded, summary = sps.load(DATA / folder / f"{name}.pkl"), expected.pop("summary")
    for res in (loaded, pickle.loads(pickle.dumps(loaded))):
        found = saved_fits.panel_answers(res)
        assert_same_words_and_numbers(found.pop("summary"), summary)
        for key, value in expected.items():
            assert_allclose(found[key], value, 1e-6, 1e-9, err_msg=key)


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")
@pytest.mark.parametrize(
    "folder, name",
    [("format_1", name) for name in saved_fits.new_data()]
    + [("format_2", name) for name in saved_fits.FORMAT_2]
    + [("format_4", name) for name in saved_fits.FORMAT_4]
    + [("format_5", name) for name in saved_fits.FORMAT_5]
    + [("format_6", name) for name in saved_fits.FORMAT_6]
    + [("format_7", name) for name in saved_fits.FORMAT_7],
)
def test_every_kind_of_stored_fit_opens_whole_and_saves_again(folder, name):
    expected = json.loads((DATA / folder / "answers.json").read_text())[name]
    loaded, tables = sps.load(DATA / folder / f"{name}.pkl"), saved_fits.new_data()
    new = tables.get(name, tables["gmm"])
    summary = expected.pop("summary")
    for res in (loaded, pickle.loads(pickle.dumps(loaded))):
        found = saved_fits.answers(res, new)
        assert_same_words_and_numbers(found.pop("summary"), summary)
        for key, value in expected.items():
            assert_allclose(found[key], value, 1e-6, 1e-9, err_msg=key)
    if new is not None:
        assert loaded.spec_tests(reps=19, rng=0)["pvalue"].notna().any()


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")
@pytest.mark.parametrize("name", saved_fits.FORMAT_5)
def test_stored_clusters_and_kernels_serve_a_refit(name):
    loaded, w = sps.load(DATA / "format_5" / f"{name}.pkl"), saved_fits.table()[1]
    rival = (w.sparse @ w.sparse).toarray() * (1 - np.eye(49))
    expected, refit = (
        res.compare_weights([rival], reps=19, rng=0).fits["W1"]
        for res in (saved_fits.fits_of_format_5()[name], loaded)
    )
    assert_allclose(refit.cov_params(), expected.cov_params(), 1e-9)


def test_newer_and_foreign_files_are_refused(columbus, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(estimate, "FORMAT_VERSION", 99)
        content = pickle.dumps(sps.SAR.from_formula(CRIME, *columbus).fit())
    for message, data in {
        "Upgrade": content,
        "damaged": content[:200],
        "not written": b"crime,inc\n1,2\n",
        "holds a dict": pickle.dumps({}),
    }.items():
        (tmp_path / "file").write_bytes(data)
        with pytest.raises(InputError, match=message):
            sps.load(tmp_path / "file")


def stored_bytes(res):
    res.save(file := io.BytesIO())
    return file.getvalue()


def test_a_failed_write_spares_the_old_file(columbus, tmp_path, monkeypatch):
    res, path = sps.SAR.from_formula(CRIME, *columbus).fit(), tmp_path / "fit.pkl"
    res.save(path)
    path.chmod(0o600)
    (link := tmp_path / "link").symlink_to(path)
    res.model.fit("2sls").save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        res.save(path)
    assert sps.load(path).method == "2sls"
    assert set(tmp_path.iterdir()) == {path, link}


@pytest.mark.parametrize(
    "zone", [tz.tzutc(), tz.gettz("Asia/Tokyo"), tz.tzoffset(None, -7200), "Europe/Rome"]
)
def test_time_zones(columbus, zone):
    data, w = columbus
    try:
        data["sold"] = pd.date_range("2020-01-01", periods=49, freq="20D", tz=zone)
    except AttributeError:
        pytest.skip("this pandas cannot read the zones of this dateutil")
    res = sps.SAR.from_formula(
        "CRIME ~ INC + sold.dt.month", data.set_index("sold", drop=False), w, align="position"
    ).fit()
    loaded = sps.load(io.BytesIO(stored_bytes(res)))
    assert list(map(str, loaded.resid.index)) == list(map(str, data["sold"]))
    assert_allclose(loaded.predict(data, align="position"), res.predict())


OWN_CLASSES = """
import enum, sys, spsmodels as sps, mine.tools
Side = enum.Enum("Side", "east west")
class Mine(sps.SAR): pass
data, w = sps.datasets.load_columbus()
data["side"] = [Side(1 + int(v)) for v in data["EW"]]
Mine.from_formula("CRIME ~ mine.tools.square(INC) + side", data, w).fit().save("own.pkl")
res = Mine.from_formula("CRIME ~ mine.tools.square(INC)", data, w).fit()
res.save("fit.pkl")
print(res.predict(data).sum().round(8))
"""


def test_a_scripts_own_classes_and_submodules(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "tools.py").write_text("def square(x): return x**2")
    again = (
        "import spsmodels as s; s.load('own.pkl').summary();"
        "print(s.load('fit.pkl').predict(s.datasets.load_columbus()[0]).sum().round(8))"
    )
    first, second = (
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
        for code in (OWN_CLASSES, again)
    )
    assert first.stdout == second.stdout != "", first.stderr + second.stderr


@pytest.mark.parametrize("convert", [pd.DataFrame, polars.from_pandas, lambda d: dict(d.items())])
@pytest.mark.parametrize("term", ["I(INC / d['HOVAL'].mean())", "relative(INC)"])
def test_a_helper_brings_only_the_columns_that_it_names(columbus, term, convert):
    data, w = columbus
    data["owner"] = [f"SECRET{i}" for i in range(49)]
    d = convert(data)

    def relative(values):
        return values / d["HOVAL"].mean()

    res = sps.SAR.from_formula(f"CRIME ~ {term}", data, w).fit()
    content = stored_bytes(res)
    assert b"SECRET" not in content and b"pandas" not in content
    assert_allclose(sps.load(io.BytesIO(content)).predict(data), res.predict())


def test_a_helper_that_needs_its_whole_table_warns(columbus):
    data, w = columbus
    res = sps.SAR.from_formula("CRIME ~ I(INC / data.iloc[0, 1])", data, w).fit()
    with pytest.warns(DataWarning, match="drags a whole table"):
        content = stored_bytes(res)
    assert_allclose(sps.load(io.BytesIO(content)).predict(data), res.predict())


@pytest.mark.parametrize("fault", [RuntimeError, RecursionError, ValueError])
def test_a_helper_that_will_not_pickle_costs_only_new_predictions(columbus, fault):
    class Helper:
        def __call__(self, values):
            return values

        def __reduce__(self):
            raise fault("never")

    res = sps.SAR.from_formula("CRIME ~ f(INC)", *columbus, eval_env={"f": Helper()}).fit()
    with pytest.warns(DataWarning, match="cannot be stored"):
        loaded = sps.load(io.BytesIO(stored_bytes(res)))
    assert_allclose(loaded.impacts().total, res.impacts().total)
    with pytest.raises(InputError, match="could not be stored"):
        loaded.predict(columbus[0])
