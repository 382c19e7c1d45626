"""Which terms of several fits share a line."""

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    columns = {"a": rng.normal(size=200), "g": rng.choice(["u", "v"], 200)}
    return pd.DataFrame(columns | {"y": rng.integers(2, size=200)})


def slope(fit, row):
    return f"{fit.summary().at[row, 'mean']:.3f}"


def test_an_interaction_is_one_term_in_any_order(run, data):
    fits = {f: run(qz.Probit(f, data)) for f in ("y ~ a * g", "y ~ g * a")}
    rows = "beta[a:g[T.v]]", "beta[g[T.v]:a]"
    right = [slope(fit, row) for fit, row in zip(fits.values(), rows, strict=True)]
    assert len(qz.table(fits)) == len(fits["y ~ a * g"].table())
    for term in ("a:g", "g:a", "g[T.v]:a"):
        table = qz.table(fits, terms=[term], digits=3, labels={"g[T.v]:a": "Both"})
        assert [cell.split()[0] for cell in table.loc["Both"]] == right


def test_columns_with_other_labels_are_kept_apart(run, data):
    fits = {}
    for label, unit in {"Pay in dollars": 1, "Pay in tens": 10, None: 1}.items():
        own = data.assign(a=data["a"] / unit)
        own.attrs["variable_labels"] = {"a": label}
        fits[str(label)] = run(qz.Probit("y ~ a", own))
    table = qz.table(fits, terms="a", digits=3)
    for label, (name, fit) in zip(
        ["Pay in dollars", "Pay in tens", "a"], fits.items(), strict=True
    ):
        assert table.loc[label, name].startswith(slope(fit, "beta[a]"))
        assert not any(table.loc[label].drop(name))
    assert all(qz.table(fits, labels={"a": "Pay"}).loc["Pay"])
    del fits["Pay in tens"]
    assert all(qz.table(fits).loc["Pay in dollars"])
