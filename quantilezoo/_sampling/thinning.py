"""Keeping fewer draws of the group effects, where all of them would fill the memory."""

from quantilezoo._messages import Message, Phrase
from quantilezoo._warnings import warn

#: Each quantile stores about the first number of values, but at least the second number of draws.
_MOST_EFFECT_DRAWS, _LEAST_KEPT = 25_000_000, 200


def thinning(effects: int, draws: int, chains: int) -> int:
    """The thinning interval: the group effects are stored once in this many draws."""
    every = min(
        -(-effects * draws * chains // _MOST_EFFECT_DRAWS), draws * chains // _LEAST_KEPT, draws
    )
    if every > 1:
        where = Phrase("idata['group_effects']", "the group 'group_effects' of a saved fit")
        rest = (
            ". The summary uses every draw. Predictions, effects and criteria use those that are "
            "kept. PyMC's own predictive functions would not find them there."
        )
        kept = f"To save memory, the {effects:,} group effects keep one draw in {every}, in "
        warn(Message(kept, where, rest))
    return max(every, 1)
