import gc
import warnings
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import pytest

import quantilezoo as qz

matplotlib.use("Agg")


#: While one worker compiles the joint model's kernels, the other runs tests that need none of them.
#: The long files follow, so that the run ends on short ones.
FIRST = ["joint/test_exact", "custom_dists/", "files/", "custom_steps/", "sampling/", "remedies/"]
FIRST += ["test_docs", "machine/", "joint/", "groups/", "results/"]


def pytest_collection_modifyitems(items):
    def place(item):
        found = (k for k, start in enumerate(FIRST) if item.nodeid.startswith(f"tests/{start}"))
        return next(found, len(FIRST))

    items.sort(key=place)


def pytest_collection_finish():
    """The collector would otherwise walk all that PyMC has imported, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference posteriors, and of data that the project may not ship."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "references.json").exists():
        pytest.skip("the reference posteriors and their data are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def engel():
    return qz.datasets.load("engel")


@pytest.fixture(scope="session")
def mroz():
    return qz.datasets.load("mroz")


@pytest.fixture(scope="session")
def anes():
    return qz.datasets.load("anes96")


@pytest.fixture(scope="session")
def run():
    """A seeded fit in this process, too short for its convergence warnings to mean anything."""

    def fit(model, draws=500, tune=300, chains=2, **options):
        options = {"cores": 1, "random_seed": 1, "progressbar": False} | options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qz.ConvergenceWarning)
            return model.fit(draws, tune, chains, **options)

    return fit


@pytest.fixture(scope="module")
def small_levels():
    """Lets a discrete response have a factor of few rows a level, to keep a test's table small."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("quantilezoo._checks.groups._LEAST_ROWS_EACH", 0)
        yield


@pytest.fixture
def room_for():
    """A context in which no file can grow past so many bytes, as on a full disk."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def limited(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited
