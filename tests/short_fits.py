"""A pytest plugin that runs the examples of the docstrings and the manual with short chains."""

import inspect

import pytest

MOST = {"draws": 300, "tune": 150, "chains": 2}


@pytest.fixture
def short_fits(monkeypatch):
    """Every fit is short, and runs in this process unless it asks for workers."""
    from quantilezoo import Model

    fit = Model.fit

    def shorter(*arguments, **options):
        given = inspect.signature(fit).bind(*arguments, **options).arguments
        capped = {name: min(given.get(name) or most, most) for name, most in MOST.items()}
        return fit(**given | capped | {"cores": given.get("cores") or 1})

    monkeypatch.setattr(Model, "fit", shorter)


@pytest.fixture(autouse=True)
def short_fits_in_docstrings(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("short_fits")
