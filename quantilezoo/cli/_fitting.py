"""From parsed arguments to a model, and to the arguments of its `fit`."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

import pandas as pd

import quantilezoo as qz
from quantilezoo.cli._arguments.models import DESIGN, MODELS
from quantilezoo.cli._files import looked_up, read_data
from quantilezoo.cli._priors import parse_priors

if TYPE_CHECKING:
    from distributed import Client

_SAMPLING = ("draws", "tune", "chains", "cores", "sampler", "random_seed", "progressbar")
_SECONDS_TO_CONNECT = 10


def _response_keywords(args: Namespace, data: pd.DataFrame, name: str | None) -> dict[str, object]:
    if name is None or name not in data:
        # Nothing is known of the values of an expression, except that they are not text.
        data = pd.DataFrame({(name := "expression"): []}, dtype=float)
    if "categories" in args:
        return {"categories": looked_up("categories", data, name, args.categories)}
    if "event" in args:
        return {"event": looked_up("event", data, name, [args.event])[0]}
    # The event of a response coded 0 and 1 is 1, with labels as without.
    if "event" in MODELS[args.model].keywords and data[name].dtype == "category":
        no, yes = qz.files.lookup(data, name, [0, 1])
        return {"event": yes} if set(data[name].dropna()) == {no, yes} else {}
    return {}


def build_model(args: Namespace) -> qz.Model:
    entry, given = MODELS[args.model], vars(args)
    keywords = {name: given[name] for name in entry.keywords if name in given}
    if len(keywords.get("quantile", ())) == 1:
        (keywords["quantile"],) = args.quantile
    kind, priors = getattr(qz, entry.class_name), parse_priors(args.prior)
    design = {name: given.get(name) for name in DESIGN}
    by_row = {name: given.get(name) for name in ("offset", "left", "right", "censored")}
    columns = qz.models.columns_for(kind, args.formula, **by_row, **design)
    data = read_data(args, columns)
    keywords |= _response_keywords(args, data, columns.response)
    settings = {name: given[name] for name in ("lags", "lonely") if given[name] is not None}
    return kind(args.formula, data, priors=priors, **design, **settings, **keywords)


def _connect(address: str) -> "Client":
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
    with closing(_connect(args.scheduler)) as client:
        yield options | {"executor": client}
