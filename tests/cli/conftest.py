import io
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo.cli import main
from quantilezoo.cli._arguments import parse
from quantilezoo.cli._fitting import build_model
from quantilezoo.cli._wording import plain_warnings

QUICK = {"draws": 60, "tune": 60, "chains": 2, "cores": 1, "random_seed": 1}
HOSTILE = ["=1+1", "<script>alert(1)</script>", "[bold]\x1b[31m$\\x{$", "@北京"]


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs a command in an empty folder, at 80 columns."""
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.chdir(tmp_path)

    def call(*argv):
        capsys.readouterr()
        return Result(main([str(each) for each in argv]), *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def quick_flags():
    names = {"random_seed": "seed"}
    return [f"--{names.get(name, name)}={value}" for name, value in QUICK.items()]


@pytest.fixture(scope="session")
def quick_fit():
    """What `quick_flags` should amount to."""

    def fit(model, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qz.ConvergenceWarning)
            return model.fit(**QUICK, progressbar=False, **options)

    return fit


@pytest.fixture
def run_fit(run, survey_file, quick_flags):
    def call(model, formula, *flags, data=survey_file):
        return run("fit", model, data, formula, "--no-progress", *quick_flags, *flags)

    return call


@pytest.fixture
def build():
    """The model that `fit` would sample, and the warnings that it would print."""

    def call(*argv):
        with plain_warnings() as said:
            return build_model(parse(["fit", *map(str, argv)])), "\n".join(said)

    return call


@pytest.fixture(scope="session")
def survey():
    rng = np.random.default_rng(0)
    x, w, v, error = rng.normal(size=(4, 160))
    y = 1 + 2 * x + v + error
    rank = np.digitize(y, [0, 2])
    columns = {
        "x": x,
        "w": w,
        "d": 2 * w + v,
        "y": y,
        "capped": np.clip(y, -1, 4),
        "score": rank - 1,
        "health": np.array(["poor", "fair", "very good"])[rank],
        "answer": np.where(y > 1, "yes", "no"),
        "vote code": 1 + (y > 1),
        "years": rng.integers(1, 5, 160),
        "visits": rng.poisson(np.exp(0.5 * x)),
        "school": np.arange(160) // 8,
        "zone": rng.choice(["01", "02", "east", "west"], 160),
        "label": rng.choice(HOSTILE, 160),
    }
    return pd.DataFrame(columns).round(4)


@pytest.fixture(scope="session")
def survey_file(survey, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "survey.csv"
    survey.to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def saved_once(survey, quick_fit, tmp_path_factory):
    """The paths of saved fits by name, and a `load` that remembers, since loading is slow."""
    models = {
        "linear": qz.LinearQuantile("y ~ x + C(school > 9)", survey, quantile=[0.5, 0.52]),
        "empty": qz.LinearQuantile("y ~ 1", survey),
        "ordinal": qz.OrdinalQuantile("score ~ x + zone", survey, quantile=[0.25, 0.75]),
        "hostile": qz.OrdinalProbit("label ~ x", survey, categories=HOSTILE),
        "method": qz.LinearQuantile("y ~ I(x.clip(0))", survey),
    }
    folder = tmp_path_factory.mktemp("fits")
    for name, model in models.items():
        quick_fit(model).save(folder / f"{name}.nc")
    return {name: folder / f"{name}.nc" for name in models}, cache(qz.load)


@pytest.fixture
def saved(saved_once, monkeypatch):
    (paths, remembering), load = saved_once, qz.load

    def load_once(path, trusted=False):
        return (remembering if Path(path) in paths.values() else load)(Path(path), trusted=trusted)

    monkeypatch.setattr(qz, "load", load_once)
    return paths
