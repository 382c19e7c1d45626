"""A prior with labels is read by them, in any order, and is saved as it was read."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import quantilezoo as qz
from quantilezoo.priors import MvNormal, Normal

TERMS, OTHER = ["Intercept", "educ", "age"], ["age", "Intercept", "educ"]
MU = pd.Series([1.0, 2, 3], TERMS)
COV = pd.DataFrame([[9, 1, 0.5], [1, 4, 0.2], [0.5, 0.2, 1]], TERMS, TERMS)


def model(prior, data):
    return qz.Probit("inlf ~ educ + age", data, priors={"beta": prior})


def moments(model):
    prior = model._regressions[0].parameters["beta"].prior
    return np.column_stack([prior.mean, np.linalg.inv(prior.root.T @ prior.root)])


@pytest.mark.filterwarnings("error::quantilezoo.DataWarning")
@pytest.mark.parametrize(
    ("mu", "cov"),
    [
        (MU[OTHER], COV.loc[OTHER, OTHER]),
        (MU[OTHER].to_dict(), COV.loc[TERMS, OTHER]),
        (MU, COV.loc[OTHER, OTHER].reset_index(drop=True)),
        (MU[OTHER].to_frame(), pd.DataFrame(COV.loc[OTHER, OTHER].to_numpy(), OTHER)),
        (xr.DataArray(MU[OTHER]), xr.DataArray(COV.loc[OTHER, OTHER])),
        (MU.tolist(), COV),
        (MU.reset_index(drop=True), pd.DataFrame(COV.to_numpy())),
    ],
)
def test_by_label(mu, cov, mroz):
    np.testing.assert_allclose(moments(model(MvNormal(mu, cov), mroz)), np.column_stack([MU, COV]))


def test_labels_are_saved(mroz, run, tmp_path):
    run(model(MvNormal(MU[OTHER], COV.loc[OTHER, OTHER]), mroz), 4, 0, 1).save(tmp_path / "fit.nc")
    found = moments(qz.load(tmp_path / "fit.nc").model)
    np.testing.assert_allclose(found, np.column_stack([MU, COV]))


def test_independent_normals_by_label(mroz):
    found = moments(model(Normal(MU[OTHER], MU[OTHER[::-1]]), mroz))
    np.testing.assert_allclose(found, np.column_stack([MU, np.diag(MU**2)]))


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda: MvNormal(0, COV.rename(index=str.upper, columns=str.upper)), "term 'INTERCEPT'"),
        (lambda: MvNormal(0, COV.rename(index=str.upper)), "same labels"),
        (lambda: MvNormal(0, COV.iloc[1:, 1:]), "cov of size"),
        (lambda: Normal(MU.set_axis(["age", "age", "educ"])), "names a term twice"),
    ],
)
def test_wrong_labels_are_refused(prior, message, mroz):
    with pytest.raises(ValueError, match=message):
        model(prior(), mroz)


@pytest.mark.parametrize(
    "prior", [MvNormal([3, 1, 2], COV.loc[OTHER, OTHER]), Normal(MU[OTHER], [3, 1, 2])]
)
def test_plain_numbers_beside_labels_in_another_order_are_refused(prior, mroz):
    with pytest.raises(qz.InputError, match="Label both"):
        model(prior, mroz)


def test_a_later_change_to_the_array_is_not_saved(mroz, run, tmp_path):
    mu = np.ones(3)
    fit = run(model(Normal(mu, 1), mroz), 4, 0, 1)
    mu[:] = 7
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(moments(qz.load(tmp_path / "fit.nc").model)[:, 0], 1)
