"""An iteration frees its arrays at once. The collector counts objects, and not their bytes."""

import gc

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo._sampling import parallel
from quantilezoo._sampling.chain import run_chain

ROWS = 600


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    g, (x, e) = np.arange(ROWS) % 30, rng.normal(size=(2, ROWS))
    y = x + rng.normal(size=30)[g] + e
    return pd.DataFrame({"y": y, "x": x, "g": g, "h": np.arange(ROWS) // 50})


def arrays_in_garbage():
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        gc.collect()
        held = gc.get_referents(*gc.garbage)
        return sum(isinstance(each, np.ndarray) and each.size >= ROWS for each in held)
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


@pytest.mark.parametrize(
    ("terms", "sampler"),
    [("x + C(g)", "auto"), ("x + (x | g)", "gibbs"), ("s(x) + (1 | g) + (1 | h)", "auto")],
)
def test_iterations_leave_no_rows_to_the_collector(terms, sampler, data, run, monkeypatch):
    found = []

    def watched(job, _):
        def report(done):
            if done == 10:
                gc.collect()
                gc.disable()
            if done == 60:
                found.append(arrays_in_garbage())
            return True

        try:
            return run_chain(job, report)
        finally:
            gc.enable()

    monkeypatch.setattr(parallel, "run_chain", watched)
    run(qz.LinearQuantile(f"y ~ {terms}", data), 20, 50, 1, sampler=sampler)
    assert found == [0]
