import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz


@pytest.fixture(scope="session")
def people():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 240))
    columns = {
        "y": 1 - 2 * x + z + rng.normal(size=240),
        "x": x,
        "z": z,
        "d": z + rng.normal(size=240),
        "area": rng.choice(["north", "south", "T.west"], 240),
        "school": np.arange(240) // 10,
        "zone": np.arange(240) // 80,
        "w": rng.uniform(1, 2, 240),
    }
    return pd.DataFrame(columns).assign(yes=lambda own: 1 * (own["y"] > 1))


@pytest.fixture(scope="session")
def quick(run):
    return lambda model: run(model, 100, 100, 1)


@pytest.fixture(scope="session")
def fit(people, quick):
    return quick(qz.LinearQuantile("y ~ x + area", people, quantile=[0.25, 0.75]))


@pytest.fixture(scope="session")
def probit(people, quick):
    return quick(qz.Probit("yes ~ z + x", people))
