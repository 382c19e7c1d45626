"""Each file in saved/ was written by the release of its format, which also gave its figures.

Neither is ever regenerated: a later release must match them. The `robust_sds` of format 1 are those
that the last release of format 2 gave for the file, since it had corrected the estimator.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz

SAVED = Path(__file__).with_name("saved")
FILES = sorted(SAVED.glob("*.nc"))
NOTICES = {
    "format-1-arithmetic": "would now be refused: The response 'y - 1'",
    "format-1-tobit": "would now be refused: Two terms would both be called 'Intercept'",
    "format-1-no-intercept": "has no intercept",
    "format-1-counts": "would now be refused: The offset",
    "format-1-dot": "cov had labels",
}
#: These have what the migration must carry into the present format.
SAVED_AGAIN = [f"format-1-{name}" for name in ("arithmetic", "counts", "dot", "tobit")]
SAVED_AGAIN += ["format-2-groups", "format-2-nested"]
OLD_WORDS = "scaled to the data: each direction of the design moves the location by"
NEW_WORDS = "weak: a standardised regressor's slope has a prior sd of at least"


def described(lines):
    """The files did not print three lines, and had other words for a prior and for the power."""
    kept = (k for k in lines if not k.startswith(("  categories ", "  design ", "  estimand ")))
    return [line.replace(OLD_WORDS, NEW_WORDS).partition(", so that")[0] for line in kept]


def assert_same_figures(fit, expected):
    assert type(fit.model).__name__ == expected["class"]
    assert len(fit.predict(robust=False).dropna()) == expected["rows"]
    table = fit.summary(robust=False)
    for column, key in {"mean": "means", "sd": "sds", "lower": "lower", "upper": "upper"}.items():
        np.testing.assert_allclose(table[column], np.array(expected[key], float))
    robust = np.array(expected["robust_sds"], float)
    np.testing.assert_allclose(fit.summary(robust=True)["sd"], robust)
    predicted = fit.predict(expected["new_rows"], rearrange=False, robust=False)
    np.testing.assert_allclose(predicted, expected["predictions"])
    np.testing.assert_allclose(fit.effects("x", robust=False)["mean"], expected["effect_of_x"])


def assert_same_numbers(fit, expected):
    if "class" in expected:
        return assert_same_figures(fit, expected)
    assert described(str(fit.model).splitlines()) == described(expected["model"])
    np.testing.assert_allclose(fit.summary(robust=False)["mean"], expected["means"])
    predicted, then = fit.predict(robust=False), np.array(expected["predictions"], float)
    if len(predicted) == len(fit.model.data):  # Format 3 has no labels for the dropped rows.
        then = then[~np.isnan(then).all(axis=1)]
    # Where quantiles are rearranged, the releases sorted the intervals' ends too.
    same = predicted.equals(fit.predict(robust=False, rearrange=False))
    columns = slice(None if same else then.shape[1] // 2)
    np.testing.assert_allclose(predicted.iloc[: len(then), columns], then[:, columns])
    np.testing.assert_allclose(fit.criteria()["waic"], expected["waic"])
    if "log_prior" in expected:
        level = fit._store.posteriors[0]
        assert level.regression.log_prior(level.draws)[0] == pytest.approx(expected["log_prior"])
        np.testing.assert_allclose(fit.effects("x", robust=False)["mean"], expected["effect_of_x"])


def opened(path):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        fit = qz.load(path)
    return fit, [str(each.message) for each in seen if each.category is qz.DataWarning]


@pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
@pytest.mark.both_stacks
def test_it_opens_with_the_same_numbers_and_says_if_it_meant_something_else(path, tmp_path):
    expected, (fit, said) = json.loads(path.with_suffix(".json").read_text()), opened(path)
    assert len(said) == (path.stem in NOTICES)
    assert all(NOTICES[path.stem] in message for message in said)
    assert_same_numbers(fit, expected)
    if path.stem in SAVED_AGAIN:
        assert set(said) <= set(cautions := fit.cautions)
        assert not any(str(SAVED) in caution for caution in cautions)
        fit.save(tmp_path / "again.nc")
        assert_same_numbers(again := qz.load(tmp_path / "again.nc"), expected)
        assert again.cautions == cautions


@pytest.mark.parametrize(("version", "later"), [(1, {"JointQuantile"}), (2, set())])
def test_every_released_model_has_a_file(version, later):
    figures = (json.loads(each.read_text()) for each in SAVED.glob(f"format-{version}-*.json"))
    found = {each.get("class") or each["model"][0].partition(":")[0] for each in figures}
    plain = {"Logit", "OrdinalProbit", "Poisson", "Probit"}
    kinds = "Binary", "Endogenous", "Joint", "Linear", "Ordinal", "Tobit"
    assert found == plain | {f"{kind}Quantile" for kind in kinds} - later


def test_a_misread_expression_has_no_value_at_new_rows():
    fit = opened(SAVED / "format-1-arithmetic.nc")[0]
    with pytest.raises(qz.InputError, match=r"'I\(a \+ b\)' has values only at the fitted rows"):
        fit.predict(fit.model.data.head(3))
    with pytest.raises(qz.InputError, match=r"'exp10\(z\)' has values only"):
        fit.effects("z")


def test_format_1_gets_the_variables_that_pymc_needs():
    mixed, selected = (opened(SAVED / f"format-1-{k}.nc")[0] for k in ("endogenous", "counts"))
    assert 0 < selected.idata.posterior["inclusion_rate"].mean() < 1
    posterior, weights = mixed.idata.posterior, mixed.idata.mixture["mixture_weight"]
    first = 1 - np.exp(-posterior["stick_breaks"].isel(stick=0) / posterior["concentration"])
    np.testing.assert_allclose(first, weights.isel(component=0))


@pytest.mark.parametrize("name", ["format-1-probit", "format-2-survey"])
def test_dropped_rows_are_told_of_and_lose_their_names_when_saved_again(name, tmp_path):
    fit = qz.load(SAVED / f"{name}.nc")
    assert "Dropped 5 of 72 rows with missing values." in fit.cautions
    assert fit.predict().loc["person03"].isna().all()
    fit.save(tmp_path / "again.nc")
    content = (tmp_path / "again.nc").read_bytes()
    assert b"person04" in content
    assert not [each for each in (b"person03", b"town07") if each in content]
    assert (b"town15" in content) == ("survey" not in name)
    pd.testing.assert_frame_equal(qz.load(tmp_path / "again.nc").predict(), fit.predict().dropna())


def test_an_index_of_dates_does_not_become_the_time(tmp_path):
    qz.load(SAVED / "format-1-logit.nc").save(tmp_path / "again.nc")
    fit = qz.load(tmp_path / "again.nc")
    assert isinstance(fit.predict().index, pd.DatetimeIndex)
    assert fit.summary().attrs["interval"] == "posterior"


def test_clusters_that_were_numbered_afresh_stay_so():
    fit = qz.load(SAVED / "format-2-nested.nc")
    assert "72 clusters in 3 strata" in str(fit.model)
    assert any("start afresh" in caution for caution in fit.cautions)
