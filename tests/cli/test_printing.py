"""Tables fit their width and lose nothing, and labels stay text in every format."""

import csv
import io
import json
import re

import pytest

import quantilezoo as qz


def test_two_stages_fit_80_columns_with_every_number(run_fit):
    result = run_fit("endogenous", "y ~ x + [d ~ w]", "--save", "fit.nc")
    lines = result.out.splitlines()
    assert max(map(len, lines)) <= 80
    text = " ".join(result.out.split())
    for words in ("95% robust intervals", "as eta's interval", "first-stage F"):
        assert words in text
    summary = qz.load("fit.nc").summary().filter(regex="eta", axis=0)
    labels = ["Intercept", "x", "d", "eta", *(f"first stage: {k}" for k in ("Intercept", "x", "w"))]
    rows = re.findall(r"(?m)^(\S.*?)  +(\S+) \[(\S+), (\S+)\]$", result.out)
    assert [label for label, *_ in rows] == labels
    for (_, *cells), figures in zip(rows, summary[["mean", "lower", "upper"]].values, strict=True):
        assert cells == [f"{each:.{len(cells[0].partition('.')[2])}f}" for each in figures]


@pytest.mark.parametrize("command", [["summary"], ["predict"], ["effects", "x"]])
def test_labels_reach_the_terminal_as_text(run, saved, command):
    out = run(command[0], saved["hostile"], *command[1:]).out
    assert "[bold]\\x1b[31m$\\x{$" in out
    assert "\x1b" not in out


def test_csv_guards_formulas_and_leaves_negative_numbers(run, saved):
    out = run("effects", saved["hostile"], "x", "--change", -1, "--format", "csv").out
    rows = list(csv.DictReader(io.StringIO(out)))
    assert [rows[0]["category"], rows[3]["category"]] == ["'=1+1", "'@北京"]
    assert rows[0]["contrast"] == "-1"
    assert min(float(row["mean"]) for row in rows) < 0
    assert "\x1b" not in out


def test_json_keeps_labels_exactly(run, saved, survey):
    out = run("effects", saved["hostile"], "x", "--format", "json").out
    assert {row["category"] for row in json.loads(out)} == set(survey["label"])
    assert out.isascii()


def test_progress_and_warnings_go_to_standard_error(run, survey_file, quick_flags):
    result = run("fit", "linear", survey_file, "y ~ x", *quick_flags, "--format", "csv")
    assert len(result.table) == 3
    progress, *warnings = result.err.rstrip().split("\n")
    assert "Sampling" in progress
    assert all(line.startswith("warning: ") and ".py" not in line for line in warnings)
    assert "with --draws " in warnings[-1]
