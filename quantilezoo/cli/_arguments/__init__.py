"""The commands and their arguments. Parsing imports neither PyMC, pandas nor NumPy."""

import argparse
import re
from typing import Any, NoReturn

from quantilezoo._version import __version__
from quantilezoo._visible import visible
from quantilezoo.cli._arguments import examples, flags
from quantilezoo.cli._arguments.models import DESIGN, KEYWORDS, MODELS, flag_of, models_with


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares it.
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=layout, **options)
        # By itself, argparse takes -1e3 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {visible(message)}\nSee '{self.prog} --help' for examples.\n")


def _commands(top: _Parser) -> dict[str, _Parser]:
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, operands: str, meaning: str) -> _Parser:
        parser = commands.add_parser(
            name,
            usage=f"%(prog)s {operands} [options]",
            help=meaning,
            description=f"{meaning.capitalize()}.",
            epilog=examples.BY_COMMAND[name],
        )
        parser.set_defaults(command=name)
        return parser

    parser = command("fit", "MODEL DATA FORMULA", "fit a model and print its summary")
    flags.add_model(parser)
    flags.add_sampling(parser, choose_sampler=True)
    flags.add_summary(parser)("--save", metavar="FILE.nc", help="keep the fit for other commands")
    flags.add_reading(parser)

    parser = command("summary", "FIT", "print the summary of a saved fit")
    flags.add_saved_fit(parser)
    meaning = "add LOO, WAIC, DIC, AIC and BIC; csv and json then hold only these"
    flags.add_summary(parser)("--criteria", action="store_true", help=meaning)

    parser = command("predict", "FIT [DATA]", "predict quantiles, probabilities or mean counts")
    flags.add_saved_fit(parser)
    parser.add_argument("data", metavar="DATA", nargs="?", help=flags.DATA_HELP)
    meaning = "let predicted quantiles cross"
    parser.add_argument("--no-rearrange", action="store_false", dest="rearrange", help=meaning)
    meaning = "each level's own effect (default), a drawn one for unseen levels, or none"
    parser.add_argument(
        "--groups", choices=["fitted", "new", "zero"], default="fitted", help=meaning
    )
    flags.add_intervals(parser)
    flags.add_reading(parser)

    parser = command("groups", "FIT", "give each level's group effect")
    flags.add_saved_fit(parser)
    flags.add_intervals(parser)

    parser = command("effects", "FIT NAME", "give a variable's average effect on the prediction")
    flags.add_saved_fit(parser)
    parser.add_argument("name", metavar="NAME", help="a column of the data")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--change", type=flags.number, metavar="AMOUNT", help="add this to the variable")
    add("--between", nargs=2, metavar=("FROM", "TO"), help="move it between two values or levels")
    flags.add_intervals(parser)

    parser = command("compare", "FIT FIT...", "rank saved fits to the same data")
    flags.add_saved_fit(parser, nargs="+")
    criteria = ["loo", "waic", "dic", "aic", "bic"]
    parser.add_argument("--by", choices=criteria, default="loo", help="default loo")
    flags.add_output(parser, intervals=False)

    parser = command("compare-samplers", "MODEL DATA FORMULA", "time each sampler on one model")
    flags.add_model(parser)
    flags.add_sampling(parser, choose_sampler=False)
    flags.add_output(parser, intervals=False)
    flags.add_reading(parser)
    return dict(commands.choices)


def _conflict(args: argparse.Namespace) -> str | None:
    given = vars(args)
    for keyword in KEYWORDS:
        if keyword in given and keyword not in MODELS[args.model].keywords:
            return (
                f"{flag_of(keyword)} does not apply to the {args.model} model. "
                f"It is for: {models_with(keyword)}."
            )
    if given.get("sampler") == "metropolis" and args.model != "probit":
        return f"--sampler metropolis does not apply to the {args.model} model. It is for: probit."
    if given.get("scheduler") is not None and args.cores is not None:
        return "--cores does not apply with --scheduler, whose workers run the chains."
    if given.get("scheduler") == "":
        return "--scheduler needs an address, such as tcp://127.0.0.1:8786."
    if empty := [keyword for keyword in DESIGN if given.get(keyword) in ("", [""])]:
        return f"{flag_of(empty[0])} needs a column's name."
    if given.get("cluster") is not None and args.robust is False:
        return "--cluster changes only the robust intervals, which --no-robust turns off."
    if args.command == "compare" and len(set(args.fit)) < 2:
        return "compare needs two different fits or more."
    return None


def _with_cutpoints_joined(argv: list[str]) -> list[str]:
    """The flag takes all the numbers that follow it, but no operand that follows those."""
    found: list[str] = []
    for word in argv:
        flag, _, taken = found[-1].partition("=") if found else ("", "", "")
        if flag == "--cutpoints" and flags.is_number(word):
            found[-1] = f"{flag}={taken} {word}"
        else:
            found.append(word)
    return found


def parse(argv: list[str]) -> argparse.Namespace:
    """Raises SystemExit after help, or on wrong usage."""
    top = _Parser(
        prog="quantilezoo",
        description="Bayesian quantile and limited-dependent-variable regression.",
        epilog=examples.OVERVIEW,
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = _commands(top)
    if argv and argv[0] in commands:
        # Only a command's own parser can take operands that follow a flag.
        parser = commands[argv[0]]
        args = parser.parse_intermixed_args(_with_cutpoints_joined(argv[1:]))
    else:
        parser, args = top, top.parse_args(argv)
    if conflict := _conflict(args):
        parser.error(conflict)
    return args
