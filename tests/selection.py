"""Which cases of a long check run by default."""

import pytest


def slow_except(cases, quick):
    """The cases as parameters, all but the `quick` ones marked slow. A tuple is several values."""
    cases = list(cases)
    assert all(case in cases for case in quick)
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=[pytest.mark.slow] * (case not in quick),
        )
        for case in cases
    ]
