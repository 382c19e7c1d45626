"""A default fit runs until its checks pass, and keeps what it warned of."""

import pickle
import warnings
from concurrent.futures import BrokenExecutor, Future

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo.cli import main

QUIET = {"cores": 1, "random_seed": 1, "progressbar": False}
#: One chain of this sweep has far fewer than 400 effective draws in 1,000.
SLOW = {"chains": 1, "tune": 100, "sampler": "gibbs", **QUIET}


@pytest.fixture(scope="module")
def model(engel):
    return qz.LinearQuantile("foodexp ~ income", engel)


def test_chains_that_pass_are_not_lengthened(model):
    fit = model.fit(**QUIET)
    assert fit.idata.posterior.sizes["draw"] == 1000
    assert fit.cautions == []
    assert fit.summary().attrs["converged"]


def test_chains_go_on_until_they_pass(model):
    with pytest.warns(qz.ConvergenceWarning):
        assert model.fit(1000, **SLOW).idata.posterior.sizes["draw"] == 1000
    with warnings.catch_warnings():
        warnings.simplefilter("error", qz.ConvergenceWarning)
        fit = model.fit(**SLOW)
    draws = fit.idata.posterior.sizes["draw"]
    assert draws > 1000
    assert fit.summary()["ess_bulk"].min() >= 400
    assert fit.idata.posterior["beta"].equals(model.fit(draws, **SLOW).idata.posterior["beta"])


def test_the_limit():
    """The probit's sweep crawls when an event is rare."""
    model = qz.Probit("y ~ 1", {"y": np.arange(600) < 1})
    with pytest.warns(qz.ConvergenceWarning, match="Run longer") as said:
        fit = model.fit(**SLOW)
    assert len(said) == 1
    assert fit.idata.posterior.sizes["draw"] == 10_000
    assert not fit.summary().attrs["converged"]


class FailsSecondTime:
    def __init__(self, error):
        self.error, self.used = error, False

    def submit(self, function, job):
        if self.used:
            raise self.error
        self.used, future = True, Future()
        future.set_result(function(job))
        return future


@pytest.mark.parametrize("error", [BrokenExecutor(), KeyboardInterrupt()], ids=repr)
def test_a_longer_run_that_fails_loses_no_draws(model, error):
    fit = model.fit(**SLOW, executor=FailsSecondTime(error))
    assert fit.idata.posterior["beta"].equals(model.fit(1000, **SLOW).idata.posterior["beta"])
    said = "was interrupted" if isinstance(error, KeyboardInterrupt) else "could not be run longer"
    assert said in fit.cautions[0]


@pytest.fixture(scope="module")
def doubtful(run):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.r_[[np.nan] * 17, rng.normal(size=283)]})
    data["y"] = np.digitize(data["x"].fillna(0) + rng.normal(size=300), [-1, 0, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return run(qz.OrdinalQuantile("y ~ x", data), 60, 0, sampler="gibbs")


def test_cautions_are_kept_whatever_the_filters(doubtful, tmp_path):
    dropped, unconverged = doubtful.cautions
    assert dropped.startswith("Dropped 17 of 300 rows")
    assert "converged" in unconverged
    doubtful.save(tmp_path / "fit.nc")
    for other in (qz.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(doubtful))):
        assert other.cautions == doubtful.cautions


def test_every_output_is_marked(doubtful, tmp_path):
    doubtful.report(tmp_path / "report.html")
    doubtful.table(tmp_path / "table.md")
    texts = [str(doubtful), doubtful._repr_html_(), *(k.read_text() for k in tmp_path.iterdir())]
    for text in (" ".join(each.split()) for each in texts):
        assert "did not converge" in text
        assert "Dropped 17 of 300" in text
    frames = doubtful.summary(), doubtful.predict(), doubtful.effects("x"), doubtful.criteria()
    for frame in (*frames, qz.compare({"only": doubtful})):
        assert frame.attrs["converged"] is False
    assert "did not converge" in " ".join(qz.results.as_text(frames[2]).split())
    figures = doubtful.plot_coefficients(), doubtful.plot_quantiles("x"), doubtful.plot_effects("x")
    for figure in figures:
        words = " ".join(each.get_text() for each in figure.findobj(plt.Text))
        assert "did not converge" in " ".join(words.split())
        plt.close(figure)


def test_the_command_line_marks_a_saved_fit(doubtful, tmp_path, capsys):
    doubtful.save(path := str(tmp_path / "fit.nc"))
    assert main(["effects", path, "x", "--format", "csv"]) == 0
    out, err = capsys.readouterr()
    header, *lines = out.splitlines()
    assert header.endswith(",converged")
    assert all(line.endswith(",False") for line in lines)
    assert "warning: Dropped 17" in err
    assert "Run longer, with --draws" in err
