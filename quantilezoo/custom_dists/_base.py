"""What every distribution here needs in order to be a PyMC random variable."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, DistributionMeta, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.utils import normalize_size_param

from ._tails import Tail, Tensor

TensorLike: TypeAlias = pt.TensorLike
_Law = TypeVar("_Law", bound=DistributionMeta)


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

    def __init__(self, rng: Variable, size: Tensor) -> None:
        self.rng = rng
        self.size = size

    def __call__(self, law: RandomVariable, *params: TensorLike) -> Tensor:
        # Calling `law` itself takes different keywords in PyTensor 2 and 3.
        self.rng, draws = law.make_node(self.rng, self.size, *map(as_double, params)).outputs
        return draws


class Checked:
    """A law given by its parameter constraints and a transformation of noise.

    The draws are a PyTensor graph, so every backend can compile them.
    """

    rv_type: type[SymbolicRandomVariable]
    #: What the parameters must meet, in words for the error message and as tensors.
    _constraints: str
    _conditions: Callable[..., list[Tensor]]
    #: Takes a `Noise`, and then the parameters.
    _draw: Callable[..., Tensor]

    @classmethod
    def _checked(cls, result: Tensor, *params: Tensor, log_probability: bool = True) -> Tensor:
        """Guard `result`. In a model, PyMC turns a refused log-probability into -inf."""
        return check_parameters(
            result,
            *cls._conditions(*params),
            msg=cls._constraints,
            can_be_replaced_by_ninf=log_probability,
        )

    @classmethod
    def _random(
        cls, *params: TensorLike, size: TensorLike | None = None, rng: Variable | None = None
    ) -> Tensor:
        tensors = [as_double(param) for param in params]
        # The inputs of an inner graph must be distinct, even if one tensor serves twice.
        tensors = [t.copy() if t in tensors[:i] else t for i, t in enumerate(tensors)]
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*tensors, ndims_params=cls.rv_type.ndims_params)

        noise = Noise(rng, size)
        draws = cls._checked(cls._draw(noise, *tensors), *tensors, log_probability=False)
        inputs = [rng, size, *tensors]
        return cls.rv_type(inputs=inputs, outputs=[noise.rng, draws])(*inputs)


class Located(Checked, Continuous):
    """A continuous law whose first parameter is its location."""

    #: Takes a value, and then the parameters.
    _tail: Callable[..., Tail]

    @staticmethod
    def support_point(rv: Tensor, size: Tensor, mu: Tensor, *others: Tensor) -> Tensor:
        return fill(mu, size, *others)

    @classmethod
    def logcdf(cls, value: Tensor, *params: Tensor) -> Tensor:
        return cls._checked(cls._tail(value, *params).logcdf(), *params)

    @classmethod
    def logccdf(cls, value: Tensor, *params: Tensor) -> Tensor:
        return cls._checked(cls._tail(value, *params).logccdf(), *params)


def registered(name: str, parameters: str) -> Callable[[_Law], _Law]:
    """Give a `Checked` law its PyTensor operator. `parameters` lists their core dimensions."""

    def register(law: _Law) -> _Law:
        title = law.__name__
        operator = {
            "name": name,
            "extended_signature": f"[rng],[size],{parameters}->[rng],()",
            "rv_op": law._random,
            "_print_name": (title, rf"\operatorname{{{title}}}"),
            # A pickled model finds the operator's class again by these two.
            "__module__": law.__module__,
            "__qualname__": f"{title}.rv_type",
        }
        law.rv_op = law._random
        law.rv_type = law.register(type(f"{title}RV", (SymbolicRandomVariable,), operator))
        # PyMC dispatches only to what stands in a class's own body, and most of ours is inherited.
        wanted = "rv_type", "support_point", "logp", "logcdf", "logccdf", "icdf"
        DistributionMeta(title, (), {key: getattr(law, key, None) for key in wanted})
        return law

    return register
