"""From parsed arguments to a model, and to the arguments of its `fit`."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import quantilezoo as qz
from quantilezoo.cli._arguments.models import MODELS
from quantilezoo.cli._files import names_in, read_data
from quantilezoo.cli._labels import matched, values_of
from quantilezoo.cli._priors import parse_priors

_SAMPLING = ("draws", "tune", "chains", "cores", "sampler", "random_seed", "progressbar")
_SECONDS_TO_CONNECT = 10


def _response_values(formula: str, data: Any) -> list[Any]:
    """Nothing is known of them if the response is an expression."""
    quoted, _, rest = formula.strip().removeprefix("`").partition("`")
    name = quoted if rest.lstrip().startswith("~") else formula.partition("~")[0].strip()
    return values_of(data[name]) if name in data else []


def build_model(args: Namespace) -> Any:
    entry, given = MODELS[args.model], vars(args)
    keywords = {name: given[name] for name in entry.keywords if name in given}
    priors, cluster = parse_priors(args.prior), given.get("cluster")
    data = read_data(args, names_in(args.formula, keywords.get("offset", ""), cluster or ""))
    if len(keywords.get("quantile", ())) == 1:
        (keywords["quantile"],) = args.quantile
    if "event" in keywords:
        keywords["event"] = matched(args.event, _response_values(args.formula, data))
    if "categories" in keywords:
        values = _response_values(args.formula, data)
        keywords["categories"] = [matched(text, values) for text in args.categories]
    kind = getattr(qz, entry.class_name)
    model = kind(args.formula, data, priors=priors, cluster=cluster, **keywords)
    # The summary would refuse unusable clusters too, but only after the sampling.
    model._design.clusters(None)
    return model


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"--scheduler {address!r} cannot be reached. {error}") from None
    if not client.nthreads():
        warnings.warn("The scheduler has no workers. The chains will wait for one.", stacklevel=1)
    return client


@contextmanager
def sampling_options(args: Namespace) -> Iterator[dict[str, Any]]:
    options = {name: value for name in _SAMPLING if (value := vars(args).get(name)) is not None}
    if args.scheduler is None:
        yield options
        return
    client = _connect(args.scheduler)
    try:
        yield options | {"executor": client}
    finally:
        client.close()
