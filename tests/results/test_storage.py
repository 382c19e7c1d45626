import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import quantilezoo as qz
from quantilezoo import priors as pr
from quantilezoo._compat import groups_of
from validation.cases import CASES, simulate

pytestmark = pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
FIXTURES = Path(__file__).with_name("saved")


def assert_round_trip(fit, path):
    fit.save(path)
    loaded = qz.load(path)
    assert str(loaded) == str(fit)
    assert groups_of(loaded.idata).keys() == groups_of(fit.idata).keys()
    for name, group in groups_of(fit.idata).items():
        xr.testing.assert_equal(groups_of(loaded.idata)[name], group)
    pd.testing.assert_frame_equal(loaded.summary(robust=True), fit.summary(robust=True))
    pd.testing.assert_frame_equal(
        loaded.predict(), fit.predict(), check_index_type=False, check_freq=False
    )
    return loaded


@pytest.mark.parametrize("name", CASES)
def test_every_model(name, tmp_path, run):
    fit = run(CASES[name].build(simulate(CASES[name], np.random.default_rng(0))[1]), 30, 20)
    pd.testing.assert_series_equal(
        assert_round_trip(fit, tmp_path / "fit.nc").criteria(), fit.criteria()
    )


@pytest.fixture(scope="module")
def awkward(anes):
    data = anes.head(150).rename(columns={"age": "âge/years"})
    return data.assign(
        view=pd.cut(data["PID"], [-1, 1, 4, 6], labels=["<b>left", "=mid", "right"]),
        region=np.array(["north", "south", None])[np.minimum(np.arange(150) % 30 // 14, 2)],
        keen=(data["TVnews"] > 3).astype("boolean"),
    )


INDEXES = {
    "text": [f"r{i}" for i in range(150)],
    "dates": pd.date_range("2020", periods=150, name="day"),
    "zoned": pd.date_range("2020", periods=150, tz="Europe/Paris"),
    "periods": pd.period_range("1990Q1", periods=150, freq="Q"),
    "two levels": pd.MultiIndex.from_product([["a", "b", "c"], range(50)], names=["firm", "t"]),
}


@pytest.mark.parametrize("index", INDEXES)
def test_awkward_columns_and_indexes(index, awkward, tmp_path, run):
    prior = pr.Normal({"keen": np.float64(1)}, {"keen": 2})
    model = qz.OrdinalQuantile(
        "view ~ bs(`âge/years`, df=4) + region + keen + C(vote)",
        awkward.set_axis(INDEXES[index]),
        quantile=np.array([0.25, 0.5]),
        priors={"beta": prior, "delta": pr.MvNormal(np.zeros(1), np.eye(1))},
        cluster=np.arange(150) // 5,
    )
    fit = run(model, 30, 20)
    loaded = assert_round_trip(fit, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.effects("region"), fit.effects("region"))
    pd.testing.assert_frame_equal(loaded.predict(awkward.tail(4)), fit.predict(awkward.tail(4)))
    assert_round_trip(loaded.at(0.5), tmp_path / "fit.nc")


@pytest.fixture(scope="module")
def fit(engel, run):
    return run(qz.LinearQuantile("log(foodexp) ~ np.log(income)", engel), 50, 50)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_arviz_and_a_new_process_open_it(fit, path):
    np.testing.assert_array_equal(
        az.from_netcdf(path).posterior["beta"], fit.idata.posterior["beta"]
    )
    script = "import sys, quantilezoo as qz; f = qz.load(sys.argv[1]); f.plot_quantiles('income')"
    command = [sys.executable, "-c", f"{script}; print(f.predict()['mean'].sum())", path]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(printed) == pytest.approx(fit.predict()["mean"].sum())


def rewrite(path, **changes):
    with h5py.File(path, "r+") as file:
        attrs = file["quantilezoo"].attrs
        attrs["recipe"] = json.dumps(json.loads(attrs["recipe"]) | changes)


@pytest.mark.parametrize(
    "formula",
    [
        "foodexp ~ open({mark!r}, 'w')",
        "open({mark!r}, 'w') ~ income",
        "foodexp ~ np.savetxt({mark!r}, income)",
        "foodexp ~ I(income.to_csv({mark!r}))",
        "foodexp ~ {{[open({mark!r}, 'w') for _ in 'a']}}",
        "foodexp ~ C(income, open({mark!r}, 'w'))",
        "foodexp ~ [income ~ open({mark!r}, 'w')]",
        "foodexp ~ I(np.log.__call__(open))",
    ],
)
def test_a_stored_formula_cannot_run_code(formula, path):
    mark = path.with_name("mark")
    rewrite(path, formula=formula.format(mark=str(mark)))
    with pytest.raises(ValueError, match="not a known transform"):
        qz.load(path)
    assert not mark.exists()


def test_own_functions_need_opting_in(engel, tmp_path, run):
    def half(x):
        return x / 2

    for formula, option in (
        ("half(income)", {"context": {"half": half}}),
        ("I(income.abs())", {"trusted": True}),
    ):
        fit = run(qz.LinearQuantile(f"foodexp ~ {formula}", engel), 20, 20)
        fit.save(tmp_path / "fit.nc")
        with pytest.raises(ValueError, match="trusted=True"):
            qz.load(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(
            qz.load(tmp_path / "fit.nc", **option).predict(engel), fit.predict()
        )


def test_bad_files_are_named(path, tmp_path):
    whole = path.read_bytes()
    for content, message in (
        (whole[: len(whole) // 2], "truncated"),
        (b"a,b\n1,2", "not a NetCDF"),
        (b"", "not a NetCDF"),
    ):
        (tmp_path / "bad.nc").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            qz.load(tmp_path / "bad.nc")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit that quantilezoo saved"):
        qz.load(tmp_path / "foreign.nc")
    rewrite(path, model="os.system")
    with pytest.raises(ValueError, match="damaged"):
        qz.load(path)
    with h5py.File(path, "r+") as file:
        file["quantilezoo"].attrs["format_version"] = 2
    with pytest.raises(ValueError, match="format version 2, from a newer release"):
        qz.load(path)


def test_a_failed_save_leaves_the_old_file(path):
    before, broken = path.read_bytes(), qz.load(path)
    broken.idata.posterior.attrs["unwritable"] = object()
    with pytest.raises(TypeError):
        broken.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", ["format-1-ordinal", "format-1-endogenous"])
def test_released_files_still_open(name):
    """The files and their figures are never regenerated: a later release must match them."""
    fit, expected = (
        qz.load(FIXTURES / f"{name}.nc"),
        json.loads((FIXTURES / f"{name}.json").read_text()),
    )
    assert str(fit.model).splitlines() == expected["model"]
    np.testing.assert_allclose(fit.summary()["mean"], expected["means"])
    np.testing.assert_allclose(fit.predict().head(5), np.array(expected["predictions"], float))
    np.testing.assert_allclose(fit.criteria()["waic"], expected["waic"])
