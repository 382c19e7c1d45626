"""A full disk is named in one line, and costs only what had to go there."""

import errno
import gzip
import os
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

import quantilezoo as qz

FULL = Path("/dev/full")
needs_a_full_device = pytest.mark.skipif(not FULL.exists(), reason="needs /dev/full")


def no_space(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def errors(result):
    assert result.status == 1
    return [line for line in result.err.splitlines() if line.startswith("error: ")]


@needs_a_full_device
def test_on_standard_output(run_fit):
    expected = run_fit("linear", "y ~ 1", "--format", "csv").out
    with FULL.open("w") as full, redirect_stdout(full):
        result = run_fit("linear", "y ~ 1", "--format=csv", "--save=fit.nc", "--table=fit.md")
    (line,) = errors(result)
    assert line.startswith("error: Standard output: No space left on device")
    assert expected in result.err
    assert qz.load("fit.nc").model.terms == ["Intercept"]
    assert "Intercept" in Path("fit.md").read_text()


@needs_a_full_device
def test_on_standard_error(run, run_fit, survey_file, quick_flags):
    expected = run_fit("linear", "y ~ 1", "--format", "csv").out
    with FULL.open("w") as full, redirect_stderr(full):
        result = run("fit", "linear", survey_file, "y ~ 1", "--format=csv", *quick_flags)
    assert (result.status, result.out) == (0, expected)


def test_under_the_saved_fit_and_the_table(run_fit, monkeypatch):
    Path("fit.md").write_text("earlier")
    monkeypatch.setattr(os, "fsync", no_space)
    result = run_fit("linear", "y ~ 1", "--save", "fit.nc", "--table", "fit.md")
    saving, reporting = errors(result)
    assert saving.startswith("error: fit.nc: No space left")
    assert reporting.startswith("error: fit.md: No space left")
    assert "\nIntercept " in result.out
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"fit.md": "earlier"}


def test_in_the_temporary_folder(run_fit, survey_file, monkeypatch):
    Path("a.gz").write_bytes(gzip.compress(survey_file.read_bytes()))
    monkeypatch.setattr("shutil.copyfileobj", no_space)
    (line,) = errors(run_fit("linear", "y ~ x", data="a.gz"))
    assert line.startswith("error: No space left on device while writing") and "TMPDIR" in line
