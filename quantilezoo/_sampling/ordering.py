"""An order of updates that leaves the posterior invariant (van Dyk and Park, 2008).

Once an update has integrated a latent variable out, the value that the chain holds for it is
stale: it belongs to the state before. Nothing may read it until it has been drawn again.
"""

from collections.abc import Collection, Sequence

import numpy as np

from quantilezoo._compat import start_chain
from quantilezoo._parts.updates import Update
from quantilezoo._warnings import listed
from quantilezoo.custom_steps.internal import Point


class InvalidSweep(ValueError):
    """The parts' updates do not make a valid sampler."""


def _name(update: Update) -> str:
    return f"the update of {listed(update.step.names)}"


def _obstacle(update: Update, waiting: Sequence[Update], stale: set[str]) -> str | None:
    """Why it cannot come next, if it cannot."""
    if early := stale.intersection(update.reads):
        return f"{_name(update)} reads {listed(sorted(early))}, which must first be drawn again"
    for other in waiting:
        if other is not update and set(other.integrates).intersection(update.step.names):
            return f"{_name(update)} must follow {_name(other)}, which integrates that out"
    return None


def in_order(
    updates: Sequence[Update], variables: Collection[str], auxiliary: Collection[str]
) -> list[Update]:
    """Order the updates as given, delaying any that would read a stale variable.

    The `auxiliary` variables, which are drawn afresh in every sweep, start out stale.
    """
    if idle := set(variables).difference(*(update.step.names for update in updates)):
        raise InvalidSweep(f"No update of the sweep draws {listed(sorted(idle))}.")
    waiting, found, stale = list(updates), [], set(auxiliary)
    while waiting:
        obstacles = [_obstacle(update, waiting, stale) for update in waiting]
        if None not in obstacles:
            why = "; ".join(filter(None, obstacles))
            raise InvalidSweep(f"No order of the sweep leaves the posterior invariant: {why}.")
        found.append(update := waiting.pop(obstacles.index(None)))
        stale = stale.union(update.integrates).difference(update.step.names)
    if lost := stale.difference(auxiliary):
        raise InvalidSweep(f"The sweep integrates out {listed(sorted(lost))}, and leaves it stale.")
    return found


def check_reads(updates: Sequence[Update], point: Point, latent: Collection[str]) -> None:
    """Check that no update reads a latent variable without saying so, by hiding those from it."""
    for update in updates:
        hidden = set(latent).difference(update.reads, update.step.names)
        start_chain(update.step, np.random.default_rng(0), 1, 0)
        try:
            point = point | update.step.update({k: point[k] for k in point.keys() - hidden})[0]
        except KeyError as error:
            if error.args[0] not in hidden:
                raise
            raise InvalidSweep(
                f"The sweep is not valid: {_name(update)} reads {error} without saying so."
            ) from None
