"""Text fits the terminal, with every number whole and every label as it was written."""

import re

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

import quantilezoo as qz
from quantilezoo.results import Overview, as_text
from quantilezoo.results._rounding import rounded


@pytest.fixture(autouse=True)
def terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("FORCE_COLOR", "1")


@pytest.fixture(scope="module")
def fit(engel, run):
    return run(qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.25, 0.75]), 100)


def test_a_long_name_folds_and_wide_letters_line_up():
    table = pd.DataFrame({"mean": [1, -20.5, 3]}, ["北京", "n" * 90, "abc"])
    assert as_text(table).split("\n") == [
        " " * 73 + "   mean",
        "北京" + " " * 69 + "    1.0",
        "n" * 73,
        "n" * 17 + " " * 56 + "  -20.5",
        "abc" + " " * 70 + "    3.0",
    ]


@pytest.mark.parametrize("copies", [1, 400])
def test_labels_are_neither_markup_nor_emoji(copies):
    labels = ["[red]a[/red] :smile:", "北京", "\x1b[31m"]
    text = as_text(pd.DataFrame({"mean": 1.0}, labels * copies))
    assert "[red]a[/red] :smile:" in text and "\\x1b[31m" in text and "\x1b" not in text
    assert len({cell_len(line) for line in text.split("\n") if line.endswith("1.0")}) == 1


@pytest.mark.parametrize("width", [1, 24, 40, 80, 200])
@pytest.mark.parametrize("rows", [3, 1001])
def test_no_number_is_cut_at_any_width(width, rows, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    values = np.random.default_rng(0).uniform(1e5, 1e9, (rows, 4))
    table = pd.DataFrame(values, ["beta[income]"] * rows, ["mean", "sd", "lower", "upper"])
    text = as_text(table)
    assert sorted(re.findall(r"\d+", text)) == sorted(rounded(table).to_numpy().flat)
    assert max(map(len, text.split("\n"))) <= max(width, 24)


def test_every_kind_of_table_is_laid_out(fit, engel):
    assert as_text(fit.predict(engel.head(2))).split()[:3] == ["tau", "mean", "sd"]
    assert as_text(fit.effects("income"), "Mine.").startswith("Contrast: +1\n")
    assert (
        as_text(fit.effects("income"), "Mine.").rpartition("\n\n")[2].startswith("Mine. With 95%")
    )
    assert "quantile 0.75" in as_text(fit.criteria())


def test_robust_intervals_are_the_default_where_they_can_be_had(fit, run):
    pd.testing.assert_frame_equal(Overview(fit).table, fit.summary(robust=True))
    assert repr(fit).startswith(repr(Overview(fit)))
    short = run(fit.model, 5)
    with pytest.warns(qz.DataWarning, match="no intervals. Robust intervals need 40 draws"):
        table = Overview(short).table
    assert table[["sd", "lower", "upper"]].isna().all(axis=None) and table["mean"].notna().all()
    with pytest.raises(qz.InputError) as refused:
        Overview(short, robust=True)
    assert refused.value.argument == "draws"


def test_a_row_is_rounded_by_its_sd_or_else_by_its_mean():
    table = pd.DataFrame({"mean": 0.082649, "sd": [0.04512, np.nan]}, ["a", "b"])
    assert as_text(table).split()[2:7] == ["a", "0.083", "0.045", "b", "0.0826"]
