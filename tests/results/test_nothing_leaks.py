"""A fit that leaves the process holds nothing of the rows, levels and columns that it did not use.

Every such name here has the word "secret" in it.
"""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
ROW = np.arange(120)
#: One row of a cluster, a whole cluster and a whole stratum.
LEFT_OUT = (ROW == 3) | (ROW // 5 == 7) | (ROW >= 100)


def names(stem, codes):
    """A label is secret if only rows that are left out have it."""
    return [f"{stem if k in codes[~LEFT_OUT] else 'secret-' + stem}{k}" for k in codes]


@pytest.fixture(scope="module")
def data():
    x, w, v, error = np.random.default_rng(0).normal(size=(4, 120))
    grades = np.array(["A", "C", "D"])[ROW % 3]
    columns = {
        "x": np.where(LEFT_OUT, np.nan, x),
        "w": w,
        "d": 2 * w + v,
        "y": x + v + error,
        "town": pd.Categorical(names("town", ROW // 5)),
        "region": names("region", ROW // 20),
        "grade": pd.Categorical(grades, ["A", "secret grade", "B", "C", "D"], ordered=True),
        "year": ROW % 10,
        "weight": np.where(LEFT_OUT, 0, 1 + ROW % 3),
        "secret column": "secret value " + pd.Series(ROW % 15).astype(str).to_numpy(object),
    }
    frame = pd.DataFrame(columns, names("person", ROW))
    frame.attrs = {"note": "secret note", "variable_labels": {"secret column": "secret title"}}
    return frame


def copies(fit, folder, **options):
    """The fit after loading and after unpickling, once it is known that neither leaks."""
    fit.save(path := folder / "fit.nc")
    pickled = pickle.dumps(fit)
    for content in path.read_bytes(), pickled, cloudpickle.dumps(fit.model):
        assert b"secret" not in content
    return qz.load(path, **options), pickle.loads(pickled)


def assert_same_results(fit, folder, **options):
    summary, effects, criteria = fit.summary(), fit.effects("x"), fit.criteria()
    for other in copies(fit, folder, **options):
        assert_frame_equal(other.summary(), summary, check_exact=True)
        assert_frame_equal(other.effects("x"), effects, check_exact=True)
        assert_series_equal(other.criteria(), criteria, check_exact=True)
        np.testing.assert_array_equal(other.predict(), fit.predict().dropna(how="all"))
        assert (str(other.model), other.cautions) == (str(fit.model), fit.cautions)
        assert vars(other.model).get("first_stage_f") == vars(fit.model).get("first_stage_f")


DESIGNS = {
    "domain": lambda d: {"cluster": "town", "strata": "region", "weights": "weight"},
    "arrays": lambda d: {"cluster": d["town"], "strata": d["region"], "frequencies": 1 + ROW % 2},
    "two ways": lambda d: {"cluster": ["region:year", ROW % 9], "left": d["w"] * 0 - 9},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_gives_the_same_results(design, data, run, tmp_path):
    model = qz.EndogenousQuantile("y ~ x + [d ~ w]", data, **DESIGNS[design](data))
    assert_same_results(run(model, 40, 20, sampler="gibbs"), tmp_path)


def test_time_in_the_index(data, run, tmp_path):
    days = pd.period_range("2001Q1", periods=120, freq="Q", name="day")
    fit = run(qz.LinearQuantile("y ~ x", data.set_index(days), lags=2), 40, 20)
    assert "94 periods" in str(fit.model)
    assert_same_results(fit, tmp_path)


@pytest.mark.parametrize(
    "term",
    [
        "grade + (1 + w | town)",
        "s(w, k=4, by=grade)",
        "I(grade >= 'B') + I(town.str.len()) + I(grade > least):w",
        "I(grade.cat.codes)",
        "I(grade.map({'A': 1, 'C': 2, 'D': 4}).astype(float))",
    ],
)
def test_unused_levels_and_context(term, data, run, tmp_path):
    context = {"least": "B", "secret name": "secret constant"}
    model = qz.LinearQuantile(f"y ~ x + {term}", data, context=context)
    fit = run(model, 40, 20, 1, sampler="gibbs")
    for other in copies(fit, tmp_path, context=context, trusted=True):
        np.testing.assert_array_equal(other.predict(data), fit.predict())


def test_an_ordinal_response_keeps_its_empty_brackets_only(data, run, tmp_path):
    options = {"categories": [*"ABCD"], "cutpoints": [0, 1, 2]}
    assert_same_results(run(qz.OrdinalProbit("grade ~ x", data, **options), 40, 20), tmp_path)


def arrow_dictionary(index):
    pa = pytest.importorskip("pyarrow")
    return pd.Index(pd.arrays.ArrowExtensionArray(pa.array(list(index)).dictionary_encode()))


@pytest.mark.parametrize(
    "indexed",
    [
        lambda index: pd.MultiIndex.from_arrays([pd.Categorical(index), index]),
        arrow_dictionary,
    ],
)
def test_a_slice_of_the_data_forgets_the_rest(indexed, data, run, tmp_path):
    part = data.set_axis(indexed(data.index)).iloc[40:100]
    fit = run(qz.LinearQuantile("y ~ x", part, cluster="region"), 40, 20)
    for other in copies(fit, tmp_path):
        assert other.predict().index.tolist() == part.index.tolist()


def test_row_numbers_keep_the_shape_of_a_prediction(data, run, tmp_path):
    index = pd.RangeIndex(1, 121, name="row")
    fit = run(qz.LinearQuantile("y ~ x", data.set_axis(index)), 40, 20)
    for other in copies(fit, tmp_path):
        assert_frame_equal(other.predict(), fit.predict())


def test_an_unpickled_fit_can_be_saved(data, run, tmp_path):
    design = {"cluster": "town", "strata": np.minimum(ROW // 5, 2), "lonely": "adjust"}
    fit = run(qz.LinearQuantile("y ~ x", data, **design), 40, 20)
    assert_frame_equal(
        copies(pickle.loads(pickle.dumps(fit)), tmp_path)[0].summary(), fit.summary()
    )


def test_the_fit_in_memory_keeps_everything(data, run, tmp_path):
    fit = run(qz.LinearQuantile("y ~ x", data, weights="weight"), 40, 20)
    expected = fit.summary(cluster="secret column")
    for other in copies(fit, tmp_path):
        assert_frame_equal(other.summary(cluster=data["secret column"]), expected)
    for other in fit, copy.deepcopy(fit):
        assert_frame_equal(other.summary(cluster="secret column"), expected)
        assert other.predict()["mean"].isna().tolist() == LEFT_OUT.tolist()


def test_a_files_unused_value_labels(run, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    table = pd.DataFrame({"y": np.sin(ROW), "x": np.cos(ROW), "job": 1 + ROW % 3, "secret": ROW})
    table.loc[table["job"] == 3, "y"] = np.nan
    labels = {"job": {1: "Cook", 2: "Clerk", 3: "secret job", 4: "secret trade", 9: "Refused"}}
    pyreadstat.write_sav(table, tmp_path / "d.sav", variable_value_labels=labels)
    fit = run(qz.LinearQuantile("y ~ x + job", qz.read(tmp_path / "d.sav")), 40, 20)
    for other in copies(fit, tmp_path):
        assert qz.files.lookup(other.model.data, "job", [2, 1]) == ["Clerk", "Cook"]


def test_what_an_executor_is_sent(data, run):
    sent = []

    class Watched(ThreadPoolExecutor):
        def submit(self, *job):
            sent.append(cloudpickle.dumps(job))
            return super().submit(*job)

    model = qz.LinearQuantile("y ~ x + (1 + w | town)", data, context={"k": "secret constant"})
    with Watched(1) as executor:
        run(model, 10, 10, executor=executor)
    assert sent and not any(b"secret" in each or b"person" in each for each in sent)
