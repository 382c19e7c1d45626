"""Limits by row and brackets, from a file."""

import numpy as np
import pandas as pd
import pytest

RNG = np.random.default_rng(0)
X, CAP = RNG.normal(size=200), RNG.choice([1.0, 2.0], 200)
LATENT = X + RNG.normal(size=200)
SIDES = np.select([LATENT > CAP, LATENT < -2], [1, -1])
DATA = pd.DataFrame({"x": X, "y": LATENT.clip(-2, CAP), "cap": CAP})


@pytest.mark.parametrize("codes", [(-1, 0, 1), ("left", "none", "right")])
def test_marks_are_read_whole_and_counted(codes, run, quick_flags):
    DATA.assign(cut=np.take(codes, SIDES + 1)).to_csv("data.csv", index=False)
    found = run("fit", "tobit", "data.csv", "y ~ x", "--censored=cut", "--format=csv", *quick_flags)
    left, exact, right = np.bincount(SIDES + 1)
    assert f"{exact} exact rows, {left} left-censored, {right} right-censored" in found.err
    assert "cut" not in found.err


def test_new_rows_bring_their_limits(run, quick_flags):
    DATA.to_csv("data.csv", index=False)
    limits = "--left", -2, "--right", "cap"
    assert (
        run("fit", "tobit", "data.csv", "y ~ x", *limits, "--save=f.nc", *quick_flags).status == 0
    )
    pd.DataFrame({"x": [9, 9], "cap": [1, 2]}).to_csv("new.csv", index=False)
    assert run("predict", "f.nc", "new.csv", "--format=csv").table["mean"].tolist() == [1, 2]
    pd.DataFrame({"x": [9], "z": [1]}).to_csv("new.csv", index=False)
    found = run("predict", "f.nc", "new.csv", "--format=csv")
    assert found.table["mean"].item() > 5
    assert "no limit on the right" in found.err


def test_cutpoints_take_numbers_and_leave_the_operands(run, quick_flags):
    DATA.assign(band=np.searchsorted([-1, 0, 1], LATENT)).to_csv("data.csv", index=False)
    found = run("fit", "ordinal", "--cutpoints", -1, 0, 1, "data.csv", "band ~ x", *quick_flags)
    assert "cut-points fixed at -1, 0 and 1" in found.out
