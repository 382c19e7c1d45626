"""What a term gives beyond any part."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from quantilezoo._numerics.arrow import Arrow
from quantilezoo._numerics.indexed import Design, Matrix
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.graph import TensorLike
from quantilezoo._parts.part import Part

if TYPE_CHECKING:
    from quantilezoo._parts.regression import Regression


class Block(NamedTuple):
    """A term's share of the Gaussian update.

    Its parameter is `basis @ b`, and the columns and the prior refer to b.
    """

    columns: Callable[[Draws], Design]
    basis: Matrix
    prior_mean: np.ndarray
    #: An `Arrow` if the columns are indexed, as only those of the first term may be.
    prior_precision: Callable[[Draws], np.ndarray | Arrow]
    #: The latent variables that those read.
    reads: Collection[str] = ()


class Term(Part, ABC):
    """Its contribution is linear in its first parameter."""

    #: The arrays of the rows that stand for unobserved causes, and so are held fixed when the
    #: effect of a variable is worked out.
    unobserved: ClassVar[tuple[str, ...]] = ()
    #: Whether it is one coefficient times the first stage's error. Any other has a fixed design.
    leans: ClassVar[bool] = False

    @abstractmethod
    def contribution(self, values: Draws, rows: Rows) -> TensorLike:
        """For draws, for one point, or for PyMC's variables."""

    @abstractmethod
    def design(self, point: Draws, rows: Rows) -> Design:
        """The contribution's derivative in that parameter, as (row, entry). It may be indexed."""

    @abstractmethod
    def block(self, r: "Regression") -> Block: ...
