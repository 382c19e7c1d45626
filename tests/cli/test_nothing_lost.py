"""No output replaces the input, and an unfinished fit replaces no finished one."""

import io
import os
import stat
from pathlib import Path

import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo._sampling import parallel


@pytest.fixture
def fit(saved):
    return qz.load(saved["empty"])


@pytest.fixture
def lost_chain(monkeypatch):
    def second_fails(job, report, run_chain=parallel.run_chain):
        if job.chain:
            raise MemoryError
        return run_chain(job, report)

    monkeypatch.setattr(parallel, "run_chain", second_fails)


def writers(fit):
    return fit.save, fit.table, fit.report


@pytest.mark.parametrize("flag", ["--save", "--table", "--report"])
def test_piped_data_are_known_by_their_content(flag, run_fit, survey, monkeypatch):
    content = survey.assign(flag=flag).to_csv(index=False).encode()
    Path("d.md").write_bytes(content)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
    result = run_fit("linear", "y ~ x", flag, "d.md", data="-")
    assert (result.status, result.out) == (1, "")
    assert f"{flag} 'd.md': that would overwrite the input file" in result.err
    assert Path("d.md").read_bytes() == content


@pytest.mark.parametrize("route", [None, os.link, os.symlink])
def test_python_spares_a_file_that_it_read(route, fit, survey, tmp_path):
    survey.head(50).to_csv(path := tmp_path / "data.txt", index=False)
    before = path.read_bytes()
    qz.read(path, columns=["x"])
    (route or os.rename)(path, other := tmp_path / "out.html")
    for write in writers(fit)[: 3 if route is None else 1]:
        with pytest.raises(qz.InputError, match="would overwrite the input file"):
            write(other)
    assert other.read_bytes() == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_data_that_came_another_way_are_spared(encoding, fit, survey, tmp_path):
    survey.head(7).to_csv(path := tmp_path / "d.csv", encoding=encoding)
    for write in fit.save, fit.table:
        with pytest.raises(qz.InputError, match="would overwrite a file of data"):
            write(path)
    pd.testing.assert_series_equal(pd.read_csv(path)["x"], survey["x"].head(7))


def test_only_a_fit_replaces_a_saved_fit(fit, run, saved):
    fit.save("fit.md")
    with pytest.raises(qz.InputError, match="would overwrite a saved fit"):
        fit.table("fit.md")
    assert "a saved fit" in run("summary", saved["empty"], "--report", "fit.md").err
    qz.load("fit.md").save("fit.md")
    assert qz.load("fit.md").summary().equals(fit.summary())


@pytest.mark.parametrize("name", ["t.csv", "t.md"])
def test_ones_own_table_is_rewritten(name, fit, run, saved):
    fit.table(name)
    assert run("summary", saved["empty"], "--table", name, "--prob", 0.8).status == 0
    assert "80%" in Path(name).read_text("utf-8")


def test_an_unfinished_run_writes_beside_what_is_there(fit, run_fit, lost_chain):
    fit.save("fit.nc")
    Path("fit.nc").chmod(0o600)
    for name in "t.md", "t.unfinished.md", "r.html":
        Path(name).write_text("earlier")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run_fit("linear", "y ~ 1", "--save=fit.nc", "--table=t.md", "--report=r.html")
    assert result.status == 1 and "1 of the 2 chains could not be finished" in result.err
    assert {path: path.read_bytes() for path in before} == before
    for name in "fit.unfinished.nc", "t.unfinished-2.md", "r.unfinished.html":
        assert f"Writing {name} instead" in result.err
        assert b"interrupted" in Path(name).read_bytes()
    assert qz.load("fit.unfinished.nc").idata.posterior.sizes["chain"] == 1
    assert stat.S_IMODE(Path("fit.unfinished.nc").stat().st_mode) == 0o600 or os.name != "posix"


def test_python_refuses_to_save_an_unfinished_fit_over_a_finished_one(
    fit, quick_fit, lost_chain, tmp_path
):
    with pytest.raises(RuntimeError, match="lost chains"):
        fit.model.compare_samplers(draws=20, tune=20, chains=2, cores=1, progressbar=False)
    unfinished = quick_fit(fit.model)
    fit.save(whole := tmp_path / "whole.nc")
    for each in unfinished, unfinished.at(0.5):
        with pytest.raises(qz.InputError, match="was interrupted, and would replace a finished"):
            each.save(whole)
    assert qz.load(whole).idata.posterior.sizes["chain"] == 2
    unfinished.save(part := tmp_path / "part.nc")
    unfinished.save(part)
    fit.save(part)
