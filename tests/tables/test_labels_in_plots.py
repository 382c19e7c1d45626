"""A figure calls a variable what the table beside it does."""

import pytest
from matplotlib import pyplot as plt
from matplotlib.text import Text

import quantilezoo as qz

LABELS = {"y": "Pay in $ or $", "x": "Age\udc80", "area": "Region", "school": "School"}


@pytest.fixture(scope="module")
def labelled(people):
    data = people.copy()
    data.attrs["variable_labels"] = LABELS
    return data


def texts(figure):
    figure.canvas.draw()
    plt.close(figure)
    return {" ".join(each.get_text().split()) for each in figure.findobj(Text)}


def test_labels_survive_saving_and_reach_the_plots(labelled, quick, tmp_path):
    formula, priors = "y ~ x + I(z**2) + area + C(school)", {"beta": qz.priors.SpikeAndSlab()}
    quick(qz.LinearQuantile(formula, labelled, priors=priors)).save(tmp_path / "fit.nc")
    fit, age = qz.load(tmp_path / "fit.nc"), r"Age\udc80"
    terms = {age, "I(z ** 2)", "Region: north"}
    assert texts(fit.plot_coefficients(robust=False)) > {*terms, "School: means of 23 levels"}
    assert texts(fit.plot_inclusion()) > {*terms, "School: mean of 23 levels"}
    assert texts(fit.plot_quantiles("x", robust=False)) > {age, LABELS["y"]}
    effects = texts(fit.plot_effects("area", robust=False))
    assert effects > {"Region", f"Change in the quantile of {LABELS['y']}"}


def test_group_effects_and_fitted_levels_have_labels(labelled, quick):
    fit = quick(qz.JointQuantile("y ~ z + area + (1 | school)", labelled))
    assert texts(fit.plot_fitted_levels()) > {"Region", "z"}
    assert "intercept, by School" in texts(fit.plot_group_effects())


def test_an_overlaid_fit_lends_its_labels(labelled, fit, quick):
    other = quick(qz.LinearQuantile("y ~ x + area", labelled))
    assert "area[T.north]" in texts(fit.plot_coefficients())
    assert "Region: north" in texts(fit.plot_coefficients(others={"other": other}))
