"""The order of a sweep, against the exact transition matrices of a small discrete posterior."""

from itertools import chain, combinations, permutations, product
from types import SimpleNamespace

import numpy as np
import pytest

from quantilezoo._parts.updates import Update
from quantilezoo._sampling.ordering import InvalidSweep, in_order

LATENT = ("z", "w")
NAMES = ("sigma", "beta", *LATENT)
# No variable is independent of any other, so an update integrates out whatever it does not read.
JOINT = np.random.default_rng(0).dirichlet(np.ones(16)).reshape(2, 2, 2, 2)


def update(name, reads):
    return Update(SimpleNamespace(names=[name]), reads, set(LATENT) - {name, *reads})


def is_invariant(updates):
    law = JOINT
    for each in updates:
        axis = NAMES.index(each.step.names[0])
        marginal = JOINT.sum(tuple(map(NAMES.index, each.integrates)), keepdims=True)
        law = law.sum(axis, keepdims=True) * marginal / marginal.sum(axis, keepdims=True)
    return np.allclose(law, JOINT, rtol=1e-12, atol=0)


def subsets(names):
    return chain.from_iterable(combinations(names, size) for size in range(len(names) + 1))


def test_every_order_that_is_accepted_is_invariant():
    choices = [[update(n, reads) for reads in subsets(set(LATENT) - {n})] for n in NAMES]
    accepted = mended = 0
    for offered in chain.from_iterable(map(permutations, product(*choices))):
        try:
            found = in_order(offered, NAMES, LATENT)
        except InvalidSweep:
            continue
        assert sorted(map(id, found)) == sorted(map(id, offered))
        assert is_invariant(found)
        accepted, mended = accepted + 1, mended + (not is_invariant(offered))
    assert accepted > mended > 100


def test_the_printed_ordinal_sweep_is_refused():
    printed = [update("beta", LATENT), update("w", ["z"]), update("sigma", []), update("z", ["w"])]
    assert not is_invariant(printed)
    with pytest.raises(InvalidSweep, match="reads 'w', which must first be drawn again"):
        in_order(printed, NAMES, LATENT)


def test_a_valid_order_is_kept():
    valid = [update("sigma", []), update("z", []), update("w", ["z"]), update("beta", LATENT)]
    assert in_order(valid, NAMES, LATENT) == valid
    assert in_order(valid[::-1], NAMES, LATENT) == valid


def test_a_variable_that_lasts_may_not_be_left_stale():
    with pytest.raises(InvalidSweep, match="integrates out 'w', and leaves it stale"):
        in_order([update("z", [])], ["z"], auxiliary=["z"])
