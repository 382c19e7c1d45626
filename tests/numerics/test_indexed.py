"""An indexed design against the dummies that it stands for."""

import numpy as np
import pytest

from quantilezoo._numerics.indexed import Factor, Indexed, as_sparse, cross, located, pulled


def both_forms(seed, rows=40):
    rng = np.random.default_rng(seed)
    full, at, factors = np.zeros((rows, 10)), np.array([0, 5, 9]), []
    full[:, at] = rng.normal(size=(rows, 3))
    for columns in (slice(1, 5), slice(6, 9)):
        codes = rng.choice([-1, *range(columns.start, columns.stop)], rows)
        full[codes >= 0, codes[codes >= 0]] = 1
        factors.append(Factor("g", columns, codes))
    return Indexed(full[:, at], at, tuple(factors)), full


@pytest.mark.parametrize("batch", [(), (3,)])
def test_products(batch):
    (x, full), rng = both_forms(0), np.random.default_rng(1)
    beta, values = rng.normal(size=(*batch, 10)), rng.normal(size=(*batch, 40))
    np.testing.assert_allclose(located(x, beta), beta @ full.T)
    np.testing.assert_allclose(pulled(x, values), values @ full)
    np.testing.assert_allclose(located(x[5:9], beta), beta @ full[5:9].T)


def test_cross_products():
    (x, full), (z, other), weights = both_forms(0), both_forms(1), np.linspace(1, 2, 40)
    np.testing.assert_array_equal(as_sparse(x).toarray(), full)
    for left, right in [(x, z), (full, z), (x, other), (full, other)]:
        np.testing.assert_allclose(
            cross(left, weights, right).toarray(), (full.T * weights) @ other
        )


def test_it_never_turns_into_dummies():
    with pytest.raises(TypeError, match="not an array"):
        np.asarray(both_forms(0)[0])
