"""Each file in saved/ was written by the release of its format, which also gave its figures.

Neither is ever regenerated: a later release must match them.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import quantilezoo as qz

FILES = sorted(Path(__file__).with_name("saved").glob("*.nc"))
NOTICES = {
    "format-1-arithmetic": "would now be refused: The response 'y - 1'",
    "format-1-tobit": "would now be refused: Two terms would both be called 'Intercept'",
    "format-1-no-intercept": "has no intercept",
    "format-1-counts": "would now be refused: The offset",
    "format-1-dot": "cov had labels",
}
OLD_WORDS = "scaled to the data: each direction of the design moves the location by"
NEW_WORDS = "weak: a standardised regressor's slope has a prior sd of at least"


def described(lines):
    """The files did not print the categories or the design, and had other words for one prior."""
    kept = (line for line in lines if not line.startswith(("  categories ", "  design ")))
    return [line.replace(OLD_WORDS, NEW_WORDS) for line in kept]


def assert_same_numbers(fit, expected):
    assert described(str(fit.model).splitlines()) == described(expected["model"])
    np.testing.assert_allclose(fit.summary()["mean"], expected["means"])
    np.testing.assert_allclose(fit.predict().head(5), np.array(expected["predictions"], float))
    np.testing.assert_allclose(fit.criteria()["waic"], expected["waic"])
    if "log_prior" in expected:
        level = fit._levels()[0]
        assert level.regression.log_prior(level.draws)[0] == pytest.approx(expected["log_prior"])
        np.testing.assert_allclose(fit.effects("x")["mean"], expected["effect_of_x"])


@pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_it_opens_with_the_same_numbers_and_saves_again(path, tmp_path):
    expected = json.loads(path.with_suffix(".json").read_text())
    fit = qz.load(path)
    assert_same_numbers(fit, expected)
    fit.save(tmp_path / "again.nc")
    assert_same_numbers(qz.load(tmp_path / "again.nc"), expected)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_model_that_meant_something_else_says_so(path):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        qz.load(path)
    said = [str(each.message) for each in seen if each.category is qz.DataWarning]
    assert len(said) == (path.stem in NOTICES)
    assert all(NOTICES[path.stem] in message for message in said)
