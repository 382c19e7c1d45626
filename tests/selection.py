"""Which cases of a long check run by default."""

import pytest


def slow_except(cases, quick):
    """The cases as parameters, all but the `quick` ones marked slow."""
    assert set(quick) <= set(cases)
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]
