import pytensor
import pytest


@pytest.fixture(params=["python", pytest.param("compiled", marks=pytest.mark.slow)])
def backend(request):
    """Run a test on PyTensor's Python backend and, among the slow tests, on C or Numba."""
    flags = {"mode": "FAST_COMPILE", "cxx": ""} if request.param == "python" else {}
    with pytensor.config.change_flags(**flags):
        yield request.param
