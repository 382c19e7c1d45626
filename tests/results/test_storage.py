import datetime
import decimal
import enum
import json
from dataclasses import replace

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import quantilezoo as qz
from quantilezoo import priors as pr
from quantilezoo._parts.outcomes.censored import Censored
from quantilezoo._saving.write import seal
from tests.inside import groups_of
from tests.selection import slow_except
from validation.cases import CASES, simulate

pytestmark = pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")


def assert_round_trip(fit, path):
    fit.save(path)
    loaded = qz.load(path)
    assert str(loaded) == str(fit)
    assert groups_of(loaded.idata).keys() == groups_of(fit.idata).keys()
    for name, group in groups_of(fit.idata).items():
        xr.testing.assert_equal(groups_of(loaded.idata)[name], group)
    pd.testing.assert_frame_equal(loaded.summary(robust=True), fit.summary(robust=True))
    assert loaded.cautions == fit.cautions
    pd.testing.assert_frame_equal(
        loaded.predict().dropna(how="all"),
        fit.predict().dropna(how="all"),
        check_index_type=False,
        check_freq=False,
    )
    return loaded


QUICK = ["tobit-gal-spike-and-slab", "endogenous-aldp"]


@pytest.mark.parametrize("name", slow_except(CASES, QUICK))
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


def test_awkward_columns_and_indexes(awkward, tmp_path, run):
    index = pd.MultiIndex.from_product([["a", "b", "c"], range(50)], names=["firm", "t"])
    prior = pr.Normal({"keen": np.float64(1)}, {"keen": 2})
    model = qz.OrdinalQuantile(
        "view ~ bs(`âge/years`, df=4) + region + keen + C(vote)",
        awkward.set_axis(index),
        quantile=np.array([0.25, 0.5]),
        priors={"beta": prior, "delta": pr.MvNormal(np.zeros(1), np.eye(1))},
        cluster=np.arange(150) // 5,
    )
    fit = run(model, 30, 20)
    loaded = assert_round_trip(fit, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.effects("region"), fit.effects("region"))
    pd.testing.assert_frame_equal(loaded.predict(awkward.tail(4)), fit.predict(awkward.tail(4)))
    loaded.at(0.5).save(tmp_path / "fit.nc")
    found = qz.load(tmp_path / "fit.nc").summary(robust=False)
    pd.testing.assert_frame_equal(found, fit.at(0.5).summary(robust=False))


@pytest.fixture(scope="module")
def fit(engel, run):
    return run(qz.LinearQuantile("log(foodexp) ~ np.log(income)", engel), 50, 50)


@pytest.fixture(scope="module")
def content(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("saved") / "fit.nc")
    return path.read_bytes()


@pytest.fixture
def path(content, tmp_path):
    (tmp_path / "fit.nc").write_bytes(content)
    return tmp_path / "fit.nc"


@pytest.mark.both_stacks
def test_arviz_opens_it(fit, path):
    for idata in (az.from_netcdf(path), qz.load(path).idata):
        np.testing.assert_array_equal(idata.posterior["beta"], fit.idata.posterior["beta"])


def rewrite(path, **changes):
    with h5py.File(path, "r+") as file:
        attrs = file["quantilezoo"].attrs
        attrs["recipe"] = json.dumps(json.loads(attrs["recipe"]) | changes)
    with path.open("r+b") as file:
        seal(file)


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


def test_the_advice_on_what_a_file_needs_is_enough(engel, tmp_path, run):
    model = qz.LinearQuantile("foodexp ~ I(income.clip(k))", engel, context={"k": 500})
    run(model, 4, 0, 1).save(path := tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="Pass trusted=True"):
        qz.load(path, context={"k": 500})
    with pytest.raises(ValueError, match=r"Pass it as context=\{'k'"):
        qz.load(path, trusted=True)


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
    with pytest.raises(ValueError, match="its model cannot be read"):
        qz.load(path)
    with h5py.File(path, "r+") as file:
        file["quantilezoo"].attrs["format_version"] = 4
    with pytest.raises(ValueError, match="format version 4, from a newer release"):
        qz.load(path)


def doubled(name):
    def edit(file):
        file[name][...] = 2 * file[name][...] + 1

    return edit


def attribute(group, name, value):
    return lambda file: file[group].attrs.__setitem__(name, value)


def reworded(file):
    attrs = file["quantilezoo"].attrs
    attrs["recipe"] = attrs["recipe"].replace('"quantile": 0.5', '"quantile": 0.9')


CHANGES = {
    "response": doubled("quantilezoo/used_0"),
    "draws": doubled("posterior/beta"),
    "coordinate": doubled("posterior/draw"),
    "label": lambda file: file["posterior/term"].__setitem__(0, "other"),
    "group": lambda file: file.__delitem__("sample_stats"),
    "recipe": reworded,
    "attribute": attribute("posterior", "cautions", "[]"),
    "packing": attribute("posterior/beta", "scale_factor", 2.0),
    "version": attribute("quantilezoo", "format_version", 2),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_file_is_refused(change, path):
    with h5py.File(path, "r+") as file:
        CHANGES[change](file)
    with pytest.raises(qz.InputError, match="no longer match its digest"):
        qz.load(path)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_file_without_its_digest_is_refused(version, path):
    with h5py.File(path, "r+") as file:
        del file["quantilezoo"].attrs["digest"]
        file["quantilezoo"].attrs["format_version"] = version
    with pytest.raises(qz.InputError, match="its digest is missing"):
        qz.load(path)


def test_changes_made_before_saving_are_kept(path):
    fit = qz.load(path)
    posterior = fit.idata.posterior
    posterior["beta"].values[...] += 1
    posterior["positive"] = posterior["sigma"] > 0
    posterior["when"] = xr.DataArray(
        pd.to_datetime(["2020-01-01", "2020-01-02"]).values, dims="chain"
    )
    posterior.attrs |= {"who": "Zoë", "tags": ["a", "b"], "one": [1.5], "none": "", "empty": []}
    fit.add_log_likelihood()
    fit.save(path)
    for name, group in groups_of(qz.load(path).idata).items():
        xr.testing.assert_equal(group, groups_of(fit.idata)[name])


def test_a_failed_save_leaves_the_old_file(path):
    before, broken = path.read_bytes(), qz.load(path)
    broken.idata.posterior.attrs["unwritable"] = object()
    with pytest.raises(TypeError):
        broken.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


class Colour(enum.Enum):
    RED, GREEN, BLUE = range(3)


THREE_LABELS = {
    "tuples": [("a", 1), ("a", 2), ("b", 1)],
    "numbers and text": [1, "one", 2.5],
    "infinite": [-np.inf, 0.5, np.inf],
    "decimals": [decimal.Decimal(text) for text in ("0.10", "0.25", "7")],
    "bytes": [b"a", b"\xff", b"\x00"],
    "days": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
    "clock times": [datetime.time(hour) for hour in (1, 2, 3)],
    "instants": list(pd.date_range("2020-03-28", periods=3, tz="America/Lima", unit="ns")),
    "durations": list(pd.to_timedelta([1, 2, 3], "s")),
    "quarters": list(pd.period_range("2020Q1", periods=3, freq="Q-MAR")),
    "bands": list(pd.IntervalIndex.from_breaks([-np.inf, 0, 1, np.inf], closed="left")),
    "bands of dates": list(pd.interval_range(pd.Timestamp("2020"), periods=3)),
    "long integers": [2**70, 2**70 + 1, -1],
    "text like the tags": ["@", '{"@": "float"}', "nan"],
}


def test_labels_keep_their_types(tmp_path, run):
    rng, levels = np.random.default_rng(0), {}
    data = pd.DataFrame({"y": rng.normal(size=200)})
    for kind, labels in THREE_LABELS.items():
        levels[kind] = pd.Index(labels, tupleize_cols=False)
        data[kind] = pd.Categorical.from_codes(rng.integers(3, size=200), levels[kind])
    loaded = assert_round_trip(fit := run(qz.LinearQuantile("y ~ .", data), 30, 20), tmp_path / "a")
    pd.testing.assert_frame_equal(loaded.predict(data.head(9)), fit.predict(data.head(9)))
    for kind, labels in levels.items():
        found = loaded.model.data[kind].cat.categories
        assert [(type(each), each) for each in found] == [(type(each), each) for each in labels]


@pytest.mark.parametrize("kind", ["tuples", "bands of dates"])
def test_a_response_a_cluster_and_an_index_keep_their_types(kind, engel, tmp_path, run):
    levels, codes = pd.Index(THREE_LABELS[kind], tupleize_cols=False), np.arange(len(engel)) % 3
    rank, group = (
        pd.Categorical.from_codes(c, levels, ordered=True) for c in (codes, np.sort(codes))
    )
    data = engel.assign(rank=rank, id=group).set_axis(levels[codes].rename((1, "a")))
    fit = run(qz.OrdinalProbit("rank ~ income", data, cluster="id"), 30, 20)
    predicted = assert_round_trip(fit, tmp_path / "fit.nc").predict()
    for labels in (predicted.index[:3], predicted["mean"].columns):
        assert [(type(each), each) for each in labels] == [(type(each), each) for each in levels]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([1, None, 3], dtype="Int64"),
        pd.period_range("1990Q1", periods=3, freq="Q"),
        pd.DatetimeIndex(["2020-01-01", None, "2021-07-01"], tz="dateutil/Europe/Paris"),
        pd.CategoricalIndex(["b", "a", None], ["z", "b", "a"]),
        pd.Index(list(Colour)),
    ],
    ids=lambda index: str(index.dtype)[:10],
)
def test_whatever_index_saves_also_loads(index, engel, tmp_path, run):
    index = index[np.arange(len(engel)) % 3]
    # With clusters, an index of dates is not the time, and so may have gaps.
    model = qz.LinearQuantile("foodexp ~ income", engel.set_axis(index), cluster=range(len(engel)))
    fit = run(model, 4, 0, 1)
    fit.save(tmp_path / "fit.nc")
    found = qz.load(tmp_path / "fit.nc").predict(robust=False)
    np.testing.assert_array_equal(found, fit.predict(robust=False))
    np.testing.assert_array_equal(found.index.isna(), index.isna())
    expected = [str(each) if isinstance(each, Colour) else each for each in index.dropna()]
    assert found.index.dropna().tolist() == expected


def test_the_expanded_formula_and_numbered_priors(mroz, tmp_path, run):
    data = mroz[["educ", "exper", "city", "kidslt6", "age"]]
    options = {"cluster": "city", "priors": {"delta": pr.Normal({0: -1}, {0: 0.5, 2: 3})}}
    model = qz.OrdinalProbit("educ ~ log(age) + . + C(city) - age", data, **options)
    assert_round_trip(run(model, 30, 5), tmp_path / "fit.nc")


def test_a_model_that_needed_the_joint_law_keeps_it_and_the_reason(tmp_path, run):
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=120), "g": np.arange(120) // 3})
    fit = run(qz.LinearQuantile("y ~ (1 | g)", data, quantile=0.1), 30, 20)
    assert "3.0 rows" in str(assert_round_trip(fit, tmp_path / "fit.nc").model)


def test_default_priors_are_read_from_the_file(mroz, tmp_path, run, monkeypatch):
    def make():
        formula, priors = "hours ~ educ + [nwifeinc ~ huseduc]", {"beta": pr.Lasso()}
        return qz.EndogenousQuantile(formula, mroz, left=0, quantile=[0.5, 0.8], priors=priors)

    def log_priors(model):
        draws = {k: v.to_numpy()[0] for k, v in fit.idata.posterior.sel(tau=0.8).items()}
        return model._regression(0.8).log_prior(draws)

    fit = run(make(), 4, 0, 1)
    fit.save(tmp_path / "fit.nc")
    guess = Censored.guess
    monkeypatch.setattr(Censored, "guess", lambda *a: replace(guess(*a), spread=1.0, sigma=1.0))
    assert not np.allclose(log_priors(make()), log_priors(fit.model))
    loaded = qz.load(tmp_path / "fit.nc").model
    np.testing.assert_array_equal(log_priors(loaded), log_priors(fit.model))


def test_transforms_are_read_from_the_file(engel, tmp_path, run, monkeypatch):
    fit = run(qz.LinearQuantile("foodexp ~ bs(income, df=5)", engel), 4, 0, 1)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.delattr(np, "nanquantile")  # which places the knots
    pd.testing.assert_frame_equal(qz.load(tmp_path / "fit.nc").predict(engel), fit.predict())


def test_another_constant_or_function_is_noticed(engel, tmp_path, run):
    context = {"k": 100, "f": np.sqrt}
    model = qz.LinearQuantile("f(foodexp) ~ I(income - k)", engel, context=context)
    run(model, 4, 0, 1).save(tmp_path / "fit.nc")
    for change, name in (({"k": 101}, "income - k"), ({"f": np.log}, "foodexp")):
        with pytest.raises(ValueError, match=f"{name}.* does not come out as it did"):
            qz.load(tmp_path / "fit.nc", context=context | change)
    with pytest.raises(ValueError, match=r"uses 'k'.*context="):
        qz.load(tmp_path / "fit.nc", context={"f": np.sqrt})


def test_a_random_jitter_keeps_its_fitted_values(mroz, tmp_path, run):
    rng = np.random.default_rng(0)
    context = {"jitter": lambda counts: counts + rng.random(len(counts))}
    fit = run(qz.LinearQuantile("jitter(kidsge6) ~ age", mroz, context=context), 30, 20)
    fit.save(tmp_path / "fit.nc")
    loaded = qz.load(tmp_path / "fit.nc", context=context)
    pd.testing.assert_frame_equal(loaded.summary(robust=True), fit.summary(robust=True))
