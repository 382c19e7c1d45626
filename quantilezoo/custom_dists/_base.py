"""What every distribution here needs in order to be a PyMC random variable."""

from typing import Any, TypeAlias

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.utils import normalize_size_param

Tensor: TypeAlias = pt.TensorVariable
TensorLike: TypeAlias = pt.TensorLike


def as_double(value: TensorLike) -> Tensor:
    # PyTensor stores 0.25 as a float32, and would then take its logarithm in single precision.
    return pt.as_tensor_variable(value).astype("float64")


def fill(point: Tensor, size: Tensor, *others: Tensor) -> Tensor:
    """Broadcast `point` to `size`, or against the other parameters if there is no size."""
    if rv_size_is_none(size):
        return pt.broadcast_arrays(point, *others)[0]
    return pt.full(size, point)


class Noise:
    """Independent random tensors of one size, drawn in turn from one symbolic generator."""

    def __init__(self, rng: Any, size: Tensor) -> None:
        self.rng = rng
        self.size = size

    def __call__(self, law: RandomVariable, *params: TensorLike) -> Tensor:
        # Calling `law` itself takes different keywords in PyTensor 2 and 3.
        self.rng, draws = law.make_node(self.rng, self.size, *map(as_double, params)).outputs
        return draws


class CheckedRV(SymbolicRandomVariable):
    """A random variable given by its parameter constraints and a transformation of noise.

    The draws are a PyTensor graph, so every backend can compile them. A subclass sets
    `extended_signature` and `constraints` (the error message), and defines the static methods
    `conditions(*params)` and `draw(noise, *params)`.
    """

    constraints: str

    @classmethod
    def checked(cls, result: Tensor, *params: Tensor, log_probability: bool = True) -> Tensor:
        """Guard `result`. In a model, PyMC turns a refused log-probability into -inf."""
        return check_parameters(
            result,
            *cls.conditions(*params),
            msg=cls.constraints,
            can_be_replaced_by_ninf=log_probability,
        )

    @classmethod
    def rv_op(cls, *params: TensorLike, size: Any = None, rng: Any = None) -> Tensor:
        tensors = [as_double(param) for param in params]
        # The inputs of an inner graph must be distinct, even if one tensor serves twice.
        tensors = [t.copy() if t in tensors[:i] else t for i, t in enumerate(tensors)]
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*tensors, ndims_params=cls.ndims_params)

        noise = Noise(rng, size)
        draws = cls.checked(cls.draw(noise, *tensors), *tensors, log_probability=False)
        inputs = [rng, size, *tensors]
        return cls(inputs=inputs, outputs=[noise.rng, draws])(*inputs)
