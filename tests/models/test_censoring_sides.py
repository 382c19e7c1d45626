"""A flag that censors the wrong rows, or on the wrong side, is refused with the way to say it."""

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo.cli import main

RNG = np.random.default_rng(0)
X, W, NOISE = RNG.normal(size=(3, 400))
Y = X + W + NOISE
FLOORS, ENDS = RNG.choice([-1.5, -1, -0.5], 400), RNG.normal(1, 2, 400)
LOW, HIGH = Y < -1, Y > 1


def table(y, **flag):
    return pd.DataFrame({"x": X, "w": W, "d": X + W, "y": y, **flag})


@pytest.mark.parametrize(
    ("data", "stated", "counts"),
    [
        (table(Y.clip(-1), c=LOW), "c=True:left", f"{LOW.sum()} left"),
        (table(Y.clip(FLOORS), c=1 * (Y < FLOORS)), "c=1:left", f"{(Y < FLOORS).sum()} left"),
        (table(Y.clip(-1), c=np.where(LOW, "right", "none")), "c=right:left", f"{LOW.sum()} left"),
        (table(Y.clip(max=1), c=-1 * HIGH), "c=-1:right", f"{HIGH.sum()} right"),
        (table(Y.clip(-1, 1), c=1 * LOW - HIGH), "c=1:left,-1:right", f"{LOW.sum()} left"),
        (table(Y.clip(max=1), c=1 - HIGH), "c=0:right", f"{HIGH.sum()} right"),
        (table(Y.clip(-1), c=1 - LOW), "c=0:left", f"{LOW.sum()} left"),
        (table(Y.clip(max=ENDS), died=1 * (Y < ENDS)), "died=0:right", f"{(Y > ENDS).sum()} right"),
        (
            table(Y.clip(-ENDS), belowLOD=Y < -ENDS),
            "belowLOD=True:left",
            f"{(Y < -ENDS).sum()} left",
        ),
    ],
)
def test_the_refusal_has_the_right_spelling(data, stated, counts):
    with pytest.raises(qz.InputError, match="seems to be misread") as caught:
        qz.TobitQuantile("y ~ x", data, censored=data.columns[-1])
    assert f"censored='{stated}'" in str(caught.value)
    assert f"{counts}-censored" in str(qz.TobitQuantile("y ~ x", data, censored=stated))


@pytest.mark.parametrize(
    ("kind", "formula"), [(qz.JointQuantile, "y ~ x"), (qz.EndogenousQuantile, "y ~ [d ~ w]")]
)
def test_every_censored_model_looks(kind, formula):
    with pytest.raises(qz.InputError, match="have the lowest values"):
        kind(formula, table(Y.clip(-1)), censored=LOW)
    assert f"{LOW.sum()} right" in str(
        kind(formula, table(Y.clip(-1), c=LOW), censored="c=1:right")
    )


@pytest.mark.parametrize("name", ["running", "censored", "no_event", "event_censored", "prevented"])
def test_an_ordinary_flag_is_fitted(name):
    for ends in (ENDS, 1, ENDS.round()):
        data = table(Y.clip(max=ends), **{name: ends < Y})
        assert f"{(ends < Y).sum()} right" in str(qz.TobitQuantile("y ~ x", data, censored=name))


def test_stated_sides_give_the_draws_of_the_limit(run, tmp_path):
    data = table(Y.clip(-1), lab=np.where(LOW, "not found", "found")).drop(columns="d")
    fit = run(qz.TobitQuantile("y ~ .", data, censored="lab=not found:left"), 30, 20)
    same = run(qz.TobitQuantile("y ~ x + w", data, censored=-1 * LOW), 30, 20)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qz.load(tmp_path / "fit.nc").summary(), same.summary())
    with pytest.raises(qz.InputError, match="has no value 'lost'"):
        qz.TobitQuantile("y ~ x", data, censored="lab=lost:left")


def test_on_the_command_line(capsys, tmp_path):
    died = pd.Categorical.from_codes(1 * (Y < ENDS), ["Alive", "Dead"])
    table(Y.clip(max=ENDS), died=died).to_stata(path := tmp_path / "a.dta")
    words = ["fit", "tobit", str(path), "y ~ x", "--draws=60", "--chains=1", "--cores=1"]
    assert main([*words, "--censored", "died"]) == 1
    for value in ("0", "Alive"):
        assert main([*words, "--tune=20", "--censored", f"died={value}:right", "--format=csv"]) == 0
    assert capsys.readouterr().out.count("beta[x]") == 2
