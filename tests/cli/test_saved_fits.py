"""`summary`, `predict`, `effects` and `compare` print what the loaded fit returns."""

import json

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz


def test_summary_with_clusters(run, saved):
    printed = run("summary", saved["linear"], "--cluster", "school", "--format", "csv").table
    expected = qz.load(saved["linear"]).summary(robust=True, cluster="school")
    np.testing.assert_allclose(printed["sd"], expected["sd"])


def test_robust_can_be_turned_off_and_on(run, saved):
    for name, flag, robust in ("linear", "--no-robust", False), ("hostile", "--robust", True):
        printed, fit = run("summary", saved[name], flag, "--format=csv").table, qz.load(saved[name])
        np.testing.assert_allclose(printed["sd"], fit.summary(robust=robust)["sd"])
        assert not np.allclose(printed["sd"], fit.summary()["sd"])


def test_criteria(run, saved):
    expected = qz.load(saved["empty"]).criteria()
    printed = run("summary", saved["empty"], "--criteria", "--format", "json").out
    assert json.loads(printed) == [pytest.approx(expected.to_dict() | {"converged": False})]
    lines = [line.split() for line in run("summary", saved["empty"], "--criteria").out.splitlines()]
    assert ["loo", f"{expected['loo']:.1f}"] in lines


def test_predict_keeps_missing_rows_and_labels_that_look_like_numbers(run, saved, tmp_path):
    (tmp_path / "new.csv").write_text("x,zone\n0.5,2\nNA,1\n-1,1\n")
    printed = run("predict", saved["ordinal"], "--format", "csv", "new.csv").table
    new = pd.DataFrame({"x": [0.5, np.nan, -1], "zone": ["02", "01", "01"]}, index=[1, 2, 3])
    expected = qz.load(saved["ordinal"]).predict(new)
    assert len(printed) == 3 * 2 * 3
    for line in printed.itertuples():
        wanted = expected.loc[line.row, ("upper", line.tau, line.category)]
        assert line.upper == pytest.approx(wanted, nan_ok=True)


@pytest.mark.parametrize("rearrange", [True, False])
def test_predict_the_fitted_rows(run, saved, rearrange):
    flags = ["--format", "csv", *["--no-rearrange"] * (not rearrange)]
    printed = run("predict", saved["linear"], *flags).table
    expected = qz.load(saved["linear"]).predict(rearrange=rearrange)
    np.testing.assert_allclose(printed["mean"], expected["mean"].to_numpy().ravel())


@pytest.mark.parametrize(
    ("name", "flags", "keywords"),
    [
        ("x", ["--change", -0.5], {"change": -0.5}),
        ("x", ["--between", -1, 1.5], {"between": (-1, 1.5)}),
        ("zone", ["--between", "01", "east"], {"between": ("01", "east")}),
        ("zone", [], {}),
    ],
)
def test_effects(run, saved, name, flags, keywords):
    printed = run("effects", saved["ordinal"], name, *flags, "--format", "json").out
    expected = qz.load(saved["ordinal"]).effects(name, **keywords)
    assert json.loads(printed) == expected.reset_index().assign(converged=False).to_dict("records")


@pytest.mark.filterwarnings("ignore:LOO may be unreliable")
def test_compare(run, saved):
    paths = [str(saved["empty"]), str(saved["linear"])]
    printed = run("compare", *paths, "--by", "bic", "--format", "csv").table
    expected = qz.compare({path: qz.load(path) for path in paths}, "bic")
    assert list(printed["fit"]) == list(expected.index)
    np.testing.assert_allclose(printed["difference"], expected["difference"])


def test_rankings_stand_under_their_quantiles(run, saved, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    lines = run("compare", saved["empty"], saved["linear"]).out.splitlines()
    assert [line for line in lines if line.startswith("Quantile")] == [
        "Quantile 0.5",
        "Quantile 0.52",
    ]
    assert "difference_se" in lines[2]


def test_an_unknown_transform_needs_trust(run, saved):
    refused = run("summary", saved["method"])
    assert (refused.status, refused.out) == (1, "")
    assert "Pass --trusted if you trust the file" in refused.err
    assert "\nI(x.clip(0)) " in run("summary", saved["method"], "--trusted").out
