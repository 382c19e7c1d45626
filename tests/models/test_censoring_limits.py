"""Which rows are censored does not depend on how the numbers were stored."""

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("error:No row is censored")
RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, 300))
STORES = {
    "double": lambda y: y,
    "single": lambda y: y.astype("float32"),
    "single, widened by a reader": lambda y: y.astype("float32").astype(float),
    "nullable single": lambda y: pd.array(y, "Float32"),
}


def censored(model):
    regression = model._regressions[0]
    return regression.outcome.hidden(regression.rows.seen)


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("kind", [float, np.float32])
@pytest.mark.parametrize(("left", "right"), [(0.1, 2.7), (0.35, 2.9), (-0.7, 1.1)])
def test_in_any_precision(left, right, kind, store):
    latent = (left + right) / 2 + X + NOISE / 2
    data = pd.DataFrame({"x": X, "y": STORES[store](np.clip(latent, left, right))})
    model = qz.TobitQuantile("y ~ x", data, left=kind(left), right=kind(right))
    expected = np.flatnonzero((latent <= left) | (latent >= right))
    np.testing.assert_array_equal(censored(model), expected)


def test_a_saved_fit_censors_the_same_rows(run, tmp_path):
    model = qz.TobitQuantile("y ~ x", {"x": X, "y": np.float32(X + NOISE).clip(-0.7)}, left=-0.7)
    run(model, 4, 0, 1).save(tmp_path / "fit.nc")
    found = censored(qz.load(tmp_path / "fit.nc").model)
    np.testing.assert_array_equal(found, np.flatnonzero(X + NOISE <= -0.7))


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize(
    ("response", "limit"), [("log(y)", np.log(99.9)), ("I(y / 7)", 99.9 / 7), ("I(y - 99.9)", 0)]
)
def test_under_a_transform(response, limit, store):
    latent = np.exp(4.2 + X / 3 + NOISE / 3)
    data = pd.DataFrame({"x": X, "y": STORES[store](np.minimum(latent, 99.9))})
    model = qz.TobitQuantile(f"{response} ~ x", data, left=None, right=limit)
    np.testing.assert_array_equal(censored(model), np.flatnonzero(latent >= 99.9))


def test_a_near_value_is_not_the_limit():
    y = np.minimum(10_000_000 + np.round(3 * (X + NOISE)) - 4, 10_000_000)
    for values in (y, y - 0.5 * (y < y.max())):
        model = qz.TobitQuantile("y ~ x", {"x": X, "y": values}, left=None, right=10_000_000)
        np.testing.assert_array_equal(censored(model), np.flatnonzero(y == 10_000_000))


def test_a_limit_that_censors_nothing():
    data = pd.DataFrame({"x": X, "w": X + RNG.normal(size=300)})
    data["pay"] = np.minimum(np.exp(3.6 + X / 2 + NOISE / 2), 100)
    rows = (data["pay"] == 100).sum()
    for kind, terms in ((qz.TobitQuantile, "x"), (qz.EndogenousQuantile, "[x ~ w]")):
        message = f"No row is censored at right=100.* in {rows} rows.*right=4.605170185988"
        with pytest.raises(qz.InputError, match=message):
            kind(f"log(pay) ~ {terms}", data, left=None, right=100)
        mended = kind(f"log(pay) ~ {terms}", data, left=None, right=4.605170185988092)
        assert len(censored(mended)) == rows
    with pytest.raises(qz.InputError, match="reaches its log"):
        qz.TobitQuantile("log(pay) ~ x", data.assign(cap=100), left=None, right="cap")
    with pytest.warns(qz.DataWarning, match="No row is censored at left=0"):
        qz.TobitQuantile("pay ~ x", data)
    # The default left limit is no mistake beside a top code.
    assert len(censored(qz.TobitQuantile("pay ~ x", data, right=100))) == rows
