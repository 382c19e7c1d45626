"""The few things that many tests need and that no public function gives."""

from quantilezoo._compat import groups_of, make_idata, start_chain

__all__ = ["design_matrix", "groups_of", "make_idata", "response", "start_chain", "with_dummies"]


def design_matrix(model):
    """The columns of the common coefficients, without any factor that is kept as an index."""
    return model._regressions[0].rows.x.dense


def response(model):
    """The response as it is fitted, with categories as their ranks."""
    return model._regressions[0].rows.y


def with_dummies(monkeypatch):
    """From now on a factor becomes dummies, however many levels it has."""
    monkeypatch.setattr("quantilezoo._formula.matrices.MANY_LEVELS", 10**9)
