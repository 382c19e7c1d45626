"""From parsed arguments to a model, and to the arguments of its `fit`."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

import quantilezoo as qz
from quantilezoo.cli._arguments.models import MODELS
from quantilezoo.cli._files import read_data
from quantilezoo.cli._labels import matched, values_of
from quantilezoo.cli._memory import record_of
from quantilezoo.cli._priors import parse_priors
from quantilezoo.cli._reading import Notes, Purpose
from quantilezoo.cli._reading.numerals import is_number
from quantilezoo.cli._reading.options import quoted
from quantilezoo.cli._reading.request import listing
from quantilezoo.cli._reading.spelling import shown
from quantilezoo.cli._uses import uses_in

_SAMPLING = ("draws", "tune", "chains", "cores", "sampler", "random_seed", "progressbar")
_SECONDS_TO_CONNECT = 10


def _refuse_labels_as_numbers(
    places: dict[str, str], data: pd.DataFrame, notes: dict[str, Notes]
) -> None:
    """Codes may be amounts or mere names, and only the user knows which."""
    for name, place in places.items():
        if name not in notes or data[name].dtype != "category":
            continue
        levels = data[name].cat.categories
        if pairs := [(code, each) for code, each in notes[name].labels.items() if each in levels]:
            held = listing((f"{shown(code)} = {label}" for code, label in pairs), 3)
            example = f" A comparison can name a label instead, as in == {pairs[0][1]!r}."
            raise ValueError(
                f"Column {name!r} is read as its labels ({held}), but {place} needs numbers. Pass "
                f"--codes {quoted(name)} to use its codes.{example * ('=' in place)}"
            )
        if levels.dtype.kind == "O" and all(map(is_number, map(str, levels))):
            raise ValueError(
                f"Column {name!r} holds the categories {listing(levels, 3)}, but {place} needs "
                f"numbers. Pass --codes {quoted(name)} to read them as numbers."
            )


def _response_keywords(args: Namespace, values: list[object], notes: Notes) -> dict[str, object]:
    if "categories" in args:
        return {"categories": matched("--categories", args.categories, values, notes.labels)}
    if "event" in args:
        return {"event": matched("--event", [args.event], values, notes.labels)[0]}
    # The event of a response coded 0 and 1 is 1, with labels as without.
    if MODELS[args.model].is_binary and set(values) == {notes.labels.get(k) for k in (0, 1)}:
        return {"event": notes.labels[1]}
    return {}


def build_model(args: Namespace) -> Any:
    entry, given = MODELS[args.model], vars(args)
    keywords = {name: given[name] for name in entry.keywords if name in given}
    if len(keywords.get("quantile", ())) == 1:
        (keywords["quantile"],) = args.quantile
    priors, cluster = parse_priors(args.prior), given.get("cluster")
    uses = uses_in(args.formula, keywords.get("offset"), cluster)
    response = uses.response or ""
    if entry.is_ordinal or entry.is_binary:
        uses.categorical.add(response)
    else:
        uses.numeric[response] = "the response of this model"
    ordinal = response if entry.is_ordinal else None
    purpose = Purpose(uses.unused, uses.categorical, uses.dates, ordinal)
    data, notes = read_data(args, uses.columns, purpose)
    _refuse_labels_as_numbers(uses.numeric, data, notes)
    # Nothing is known of the response's values if it is an expression.
    values = values_of(data[response]) if response in notes else []
    keywords |= _response_keywords(args, values, notes.get(response, Notes()))
    kind = getattr(qz, entry.class_name)
    model = kind(args.formula, data, priors=priors, cluster=cluster, **keywords)
    model._reading = record_of({n: notes[n] for n in model._design.columns if n in notes})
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
