"""What makes a few formulas a PyMC distribution.

A distribution states its constraints, its log density, its tail probability, and either its inverse
cdf or another way to draw. The rest is here. The draws are a PyTensor graph, so every backend can
compile them.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_value, check_parameters
from pymc.distributions.distribution import DistributionMeta, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor.random.basic import uniform
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.utils import normalize_size_param

from ._tails import Tail, Tensor

TensorLike: TypeAlias = pt.TensorLike
#: What the parameters must meet: each condition in words, for the error message, and as a tensor.
Constraints: TypeAlias = dict[str, Tensor]
_Law = TypeVar("_Law", bound=DistributionMeta)


def as_double(value: TensorLike) -> Tensor:
    # PyTensor stores 0.25 as a float32, and would then take its logarithm in single precision.
    return pt.as_tensor_variable(value).astype("float64")


def in_unit_interval(value: Tensor) -> Tensor:
    return (value > 0) & (value < 1)


class Noise:
    """Independent random tensors of one size, drawn in turn from one symbolic generator."""

    def __init__(self, rng: Variable, size: Tensor) -> None:
        self.rng = rng
        self.size = size

    def __call__(self, law: RandomVariable, *params: TensorLike) -> Tensor:
        # Calling `law` itself takes different keywords in PyTensor 2 and 3.
        self.rng, draws = law.make_node(self.rng, self.size, *map(as_double, params)).outputs
        return draws


class SymbolicLaw:
    """Gives PyMC a subclass's formulas, each guarded by the constraints on the parameters."""

    rv_type: type[SymbolicRandomVariable]
    #: Takes the parameters, of which the first is the location.
    _constraints: Callable[..., Constraints]
    #: These take a value, and then the parameters.
    _logp: Callable[..., Tensor]
    _tail: Callable[..., Tail]

    @classmethod
    def _icdf(cls, *args: Any, **kwargs: Any) -> Tensor:
        """Takes a probability, and then the parameters."""
        # On this error `pm.Truncated` draws by rejection.
        raise NotImplementedError(f"{cls.__name__} has no inverse cdf.")

    @classmethod
    def _draw(cls, noise: Noise, *params: Any, **kwargs: Any) -> Tensor:
        return cls._icdf(noise(uniform, 0, 1), *params)

    @classmethod
    def _guarded(cls, result: Tensor, params: tuple[Tensor, ...], is_log: bool = True) -> Tensor:
        """In a model, invalid parameters make a log probability -inf. Elsewhere they raise."""
        met = cls._constraints(*params)
        words = ", ".join(met)
        return check_parameters(result, *met.values(), msg=words, can_be_replaced_by_ninf=is_log)

    @classmethod
    def logp(cls, value: Tensor, *params: Tensor) -> Tensor:
        return cls._guarded(cls._logp(value, *params), params)

    @classmethod
    def logcdf(cls, value: Tensor, *params: Tensor) -> Tensor:
        return cls._guarded(cls._tail(value, *params).logcdf(), params)

    @classmethod
    def logccdf(cls, value: Tensor, *params: Tensor) -> Tensor:
        return cls._guarded(cls._tail(value, *params).logccdf(), params)

    @classmethod
    def icdf(cls, value: Tensor, *params: Tensor) -> Tensor:
        result = check_icdf_value(cls._icdf(as_double(value), *params), value)
        return cls._guarded(result, params, is_log=False)

    @staticmethod
    def support_point(rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        return pt.full(size, params[0])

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
        draws = cls._guarded(cls._draw(noise, *tensors), (*tensors,), is_log=False)
        inputs = [rng, size, *tensors]
        return cls.rv_type(inputs=inputs, outputs=[noise.rng, draws])(*inputs)


def registered(name: str, parameters: str) -> Callable[[_Law], _Law]:
    """Give a `SymbolicLaw` its PyTensor operator. `parameters` lists their core dimensions."""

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
        # PyMC dispatches only to what stands in a class's own body, and ours is inherited.
        wanted = "rv_type", "support_point", "logp", "logcdf", "logccdf", "icdf"
        DistributionMeta(title, (), {key: getattr(law, key) for key in wanted})
        return law

    return register
