"""What is refused, and what is warned of, when a factor has many levels."""

import warnings

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo._formula import matrices
from tests.inside import with_dummies

pytestmark = pytest.mark.usefixtures("small_levels")


def panel(levels=30, each=12, seed=0):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(levels), each)
    x, y = rng.normal(size=(2, len(g)))
    columns = {"g": g, "h": rng.permutation(len(g)) % 20, "x": x, "y": y}
    return pd.DataFrame(columns).assign(event=np.arange(len(g)) % 2, size=np.sqrt(g + 1))


def notices(kind, formula, data, **options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        kind(formula, data, **options)
    return [str(each.message) for each in found if "separated" in str(each.message)]


@pytest.mark.parametrize("prior", [qz.priors.Flat(), qz.priors.Lasso()])
@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("x + size + C(g)", "'size' is constant within each level of 'C\\(g\\)'"),
        ("0 + C(g) + C(h) + I(h**2)", "'I\\(h.*2\\)' is constant within each level of 'C\\(h\\)'"),
        ("C(g) + x + I(x + size)", "terms 'Intercept', 'C\\(g\\)', 'x', 'I\\(x \\+ size\\)' are"),
        ("C(g) + C(g // 2)", "terms 'C\\(g\\)', 'C\\(g // 2\\)' are collinear.*nested"),
        (f"C(g, levels={list(range(-1, 50))})", "collinear: every row has one of the dummies"),
        (f"C(g, levels={list(range(51))})", "T.50]' is constant \\(always 0\\)"),
    ],
    ids=range(6),
)
def test_collinear_terms_are_named_by_their_factor(side, message, prior):
    with pytest.raises(qz.InputError, match=message):
        qz.LinearQuantile(f"y ~ {side}", panel(50), priors={"beta": prior})


def test_a_perfect_fit_is_refused():
    with pytest.raises(qz.InputError, match="perfectly"):
        qz.LinearQuantile("I(size + 2 * x + h) ~ x + C(g) + C(h)", panel())


def test_the_largest_factor_counts_for_no_terms():
    data = panel(6000, 2)
    with pytest.warns(qz.DataWarning, match="hardly inform the quantile 0.5.*6020 terms"):
        assert len(qz.LinearQuantile("y ~ x + C(g) + C(h)", data).terms) == 6020
    with pytest.raises(qz.InputError, match="the limit is 5,000"):
        qz.LinearQuantile("y ~ C(g) + C(other)", data.assign(other=np.roll(data.g, 1)))


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("C(x)", "identifier or a measurement. A factor needs fewer levels"),
        ("C(np.round(x * 1e4))", "identifier or a measurement.*two rows a level"),
        ("C(size)", "identifier or a measurement.*decimal numbers"),
        ("price", "identifier or a measurement.*decimal numbers"),
        ("C(g, Helmert)", "must be a term of its own"),
        ("C(g) * x", "must be a term of its own"),
    ],
)
def test_too_many_levels_are_refused(side, message):
    data = panel(1200, 3)
    with pytest.raises(qz.InputError, match=message):
        qz.LinearQuantile(f"y ~ {side}", data.assign(price=data["size"].map("${:.2f}".format)))


def test_an_index_has_a_limit_too(monkeypatch):
    monkeypatch.setattr(matrices, "MAX_INDEXED_LEVELS", 1100)
    with pytest.raises(qz.InputError, match="the limit is 1,100 levels"):
        qz.LinearQuantile("y ~ C(g)", panel(1200, 3))


def test_unbounded_levels_get_one_notice():
    data = panel()
    data.loc[data.g.isin([0, 4]), "event"], data.loc[data.g == 17, "event"] = 1, 0
    (notice,) = notices(qz.Probit, "event ~ x + C(g) + C(h)", data)
    assert "3 of the 30 levels of 'C(g)' (the reference level, '4', '17')" in notice
    assert "comes from the prior" in notice
    (notice,) = notices(qz.Poisson, "event ~ 0 + C(g) + x", data)
    assert "1 of the 30 levels of 'C(g)' ('17')" in notice
    with pytest.raises(qz.InputError, match=r"do not bound 3 .* flat prior"):
        qz.Probit("event ~ x + C(g)", data, priors={"beta": qz.priors.Flat()})


def test_separation_within_levels_names_its_term():
    data = panel()
    data["event"] = 1 * (data.x > data.groupby("g").x.transform("median"))
    data.loc[data.g == 3, "event"] = 1
    levels, terms = notices(qz.Probit, "event ~ y + x + C(g)", data)
    assert "1 of the 30 levels" in levels
    assert "separated: 'x'" in terms


@pytest.mark.parametrize("kind", [qz.Probit, pytest.param(qz.Poisson, marks=pytest.mark.slow)])
def test_separation_is_found_exactly_when_the_dummies_show_it(kind, monkeypatch):
    verdicts = []
    for seed in range(8):
        data, rng = panel(21, 6, seed), np.random.default_rng(seed)
        # Every level has rows of both kinds, so that only the programme can decide.
        data["event"] = 1 * ((data.x * seed / 3 + data.y).groupby(data.g).rank() > 3)
        data["rare"] = 1.0 * (data.index.isin(rng.choice(len(data), 2)))
        data["h"] = data.groupby("event").cumcount() % 20
        formula = "event ~ x + C(g) + " + ("rare" if seed % 2 else "C(h)")
        found = notices(kind, formula, data)
        with monkeypatch.context() as patch:
            with_dummies(patch)
            assert len(found) == len(notices(kind, formula, data))
        verdicts.append(bool(found))
    assert set(verdicts) == {True, False}
