import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz


@pytest.fixture(scope="session")
def fan():
    """The quantile at the level p is 1 + x + z / 2 + (1 + 0.75 x) times the normal's."""
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 2, 400), rng.integers(2, size=400)
    y = 1 + x + z / 2 + (1 + 0.75 * x) * rng.normal(size=400)
    return pd.DataFrame(
        {"y": y, "x": x, "z": z, "g": np.arange(400) % 25, "w": rng.lognormal(0, 0.4, 400)}
    )


@pytest.fixture(scope="session")
def fit(fan, run):
    return run(qz.JointQuantile("y ~ x + z", fan))
