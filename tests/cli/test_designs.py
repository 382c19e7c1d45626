"""Weights, strata and clusters as flags, and the intervals that each command prints."""

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo.cli._arguments.models import MODELS

PLAIN = ["mean", "sd", "lower", "upper"]
ROBUST = ["robust_sd", "robust_lower", "robust_upper"]
FORMULAS = {
    **dict.fromkeys(["linear", "tobit"], "I(capped + 1) ~ x"),
    **dict.fromkeys(["ordinal", "ordinal-probit"], "score ~ x"),
    **dict.fromkeys(["binary", "probit", "logit"], "I(y > 1) ~ x"),
    "endogenous": "y ~ x + [d ~ w]",
    "poisson": "visits ~ x",
    "joint": "y ~ x",
}


def flat(text):
    return " ".join(text.split())


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("flag", ["weights", "frequencies"])
def test_every_model_takes_the_design(build, survey_file, name, flag):
    model, _ = build(name, survey_file, FORMULAS[name], f"--{flag}", "years", "--strata", "zone")
    assert f"{flag} years" in flat(str(model)) and "strata zone" in flat(str(model))


def test_a_dot_leaves_the_design_out(build, survey, tmp_path):
    survey[["y", "x", "w", "years", "zone", "school"]].to_csv(
        path := tmp_path / "a.csv", index=False
    )
    flags = "--weights", "years", "--strata", "zone", "--cluster", "school"
    assert build("linear", path, "y ~ . - w - years", *flags)[0].terms == ["Intercept", "x"]


def test_a_weighted_fit_through_every_command(run, run_fit, survey, quick_fit):
    flags = "--weights", "years", "--strata", "zone", "--save", "a.nc", "--format", "csv"
    found = run_fit("poisson", "visits ~ x", *flags).table
    fit = quick_fit(qz.Poisson("visits ~ x", survey, weights="years", strata="zone"))
    np.testing.assert_allclose(found[ROBUST], fit.summary(robust=True)[ROBUST])
    summary = run("summary", "a.nc", "--criteria", "--report", "a.html")
    assert f"weighted_loo {fit.criteria()['weighted_loo']:.1f}" in flat(summary.out)
    with open("a.html", encoding="utf-8") as page:
        assert "weighted_loo" in (text := page.read()) and "could not be shown" not in text
    for result in (summary, run("predict", "a.nc"), run("effects", "a.nc", "x")):
        assert "Robust intervals are weighted by years and stratified by zone" in flat(result.out)
    assert "--robust" in run("effects", "a.nc", "x", "--format", "csv").err
    run_fit("poisson", "visits ~ 1", "--weights", "years", "--save", "b.nc")
    assert "Ranked by weighted_loo" in run("compare", "a.nc", "b.nc").out
    assert "error: --by aic has no meaning" in run("compare", "a.nc", "b.nc", "--by", "aic").err


@pytest.mark.parametrize(
    ("flag", "column"),
    [("--weights", "x"), ("--weights", "zone"), ("--frequencies", "capped"), ("--strata", "y")],
)
def test_bad_columns_are_refused_before_sampling(run_fit, flag, column):
    result = run_fit("poisson", "visits ~ w", flag, column)
    assert (result.status, result.out) == (1, "")
    assert f"'{column}'" in result.err and "=" not in result.err


def test_an_unset_shell_variable_is_no_column(run_fit):
    assert "--weights needs a column's name" in run_fit("linear", "y ~ x", "--weights", "").err


def test_labelled_weights_need_their_codes(run_fit, survey, tmp_path):
    labels = {"years": dict(enumerate(["one", "two", "three", "four"], 1))}
    survey[["y", "x", "years"]].to_stata(path := tmp_path / "a.dta", value_labels=labels)
    pytest.importorskip("pyreadstat")
    refused = run_fit("linear", "y ~ x", "--frequencies", "years", data=path)
    assert "but --frequencies needs numbers. Pass --codes years" in refused.err
    done = run_fit("linear", "y ~ x", "--frequencies", "years", "--codes", "years", data=path)
    assert f"which stand for {survey['years'].sum()}" in done.out


@pytest.mark.parametrize("command", [["predict"], ["effects", "x"]])
def test_a_reader_gets_robust_intervals_and_a_program_asks_for_them(run, saved, command):
    call = command[0], saved["linear"], *command[1:]
    assert "Report the robust ones" in flat(run(*call).out)
    assert "robust" not in run(*call, "--no-robust").out
    assert list(run(*call, "--format", "csv").table)[-4:] == PLAIN
    found = run(*call, "--cluster", "school", "--format", "csv").table
    expected = getattr(qz.load(call[1]), command[0])(*command[1:], robust=True, cluster="school")
    for column in ROBUST:
        np.testing.assert_allclose(found[column], np.ravel(expected[column]))
    assert run(*call, "--cluster", "school", "--no-robust").status == 2
    assert "Give --cluster to the fit command" in run(*call, "--cluster", "zone").err


def test_too_few_draws_cost_only_what_was_not_asked_for(run, run_fit):
    fitted = run_fit("linear", "y ~ x", "--quantile", 0.3, 0.7, "--draws", 5, "--save", "a.nc")
    assert fitted.status == 0 and "warning: The slopes were not compared" in fitted.err
    assert "Robust intervals could not be had" in flat(run("effects", "a.nc", "x").out)
    assert run("effects", "a.nc", "x", "--robust").status == 1


def test_equal_slopes_are_printed_for_a_reader_alone(run, saved):
    statistic = qz.load(saved["linear"]).equal_slopes().at["all", "statistic"]
    out = run("summary", saved["linear"]).out
    assert f"all {statistic:.2f}" in flat(out.partition("Test of equal slopes")[2])
    table = run("summary", saved["linear"], "--format", "csv").table
    pd.testing.assert_index_equal(table.columns[:2], pd.Index(["tau", "parameter"]))
    assert len(table) == 8


@pytest.mark.slow
def test_the_report_has_the_test_of_equal_slopes(run, saved):
    assert run("summary", saved["linear"], "--report", "a.html", "--format", "csv").status == 0
    with open("a.html", encoding="utf-8") as page:
        assert "Test of equal slopes" in page.read()
