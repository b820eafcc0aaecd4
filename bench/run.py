"""Run a collection of problems with socmpcc and IPOPT, and judge every answer independently."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from . import records, report
from .problems import (
    COLLECTIONS,
    FORMS,
    UNIT_SPREAD,
    VARIANT_MARK,
    Case,
    Variant,
    load,
    matches,
    paper,
    variant,
)
from .records import METHODS, PEERS, RECIPES, Record

_GENERATED = ("examples", "example45")
_IN_CASADI = ("macmpec", "nosbench", "nl")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench.run", description=__doc__)
    add = parser.add_argument
    add("collection", choices=(*COLLECTIONS, *_GENERATED), help="'examples' are the paper's 4.1 to 4.4")
    add("folder", nargs="?", type=Path, help="of the collection (docs/data.md); not for the paper's problems")
    add("--solvers", nargs="+", choices=(*METHODS, *PEERS), default=["auto", *RECIPES])
    add("--names", nargs="+", metavar="PATTERN", help="only these problems; * and ? are wildcards")
    add("--time-limit", type=float, metavar="SECONDS", help="for each solve (default 10; 60 for dimacs)")
    add("--tol", type=float, default=1e-8, help="the residual that every solver aims at (default 1e-8)")
    add("--starts", type=int, default=1, help="use multistart with this many starts")
    add(
        "--variants",
        type=int,
        default=0,
        metavar="N",
        help="add N reordered, rescaled copies of each problem",
    )
    add("--seed", type=int, default=0, help="of the variants (default 0)")
    add("--once", action="store_true", help="do not repeat short solves for their best time")
    add(
        "--building",
        action="store_true",
        help="also count the time from CasADi's expressions to a solver: from_casadi, and nlpsol once",
    )
    add("--save", type=Path, metavar="FILE", help="write the records, one JSON object a line")
    add("--beside", type=Path, metavar="FILE", help="take the solvers that are not run from a saved file")
    add("--profile", type=Path, metavar="PNG", help="draw a performance profile")
    add = parser.add_argument_group("example45").add_argument
    add("--sizes", nargs="+", type=int, default=[20, 30, 50, 60], metavar="M")
    add("--layouts", nargs="+", choices=paper.LAYOUTS, default=paper.LAYOUTS)
    add("--seeds", type=int, default=5, help="instances per size and layout (default 5)")
    add("--form", choices=FORMS, default="matrices", help="how socmpcc is given the problem")
    return parser


def _cases(arguments: argparse.Namespace) -> list[Case]:
    if (arguments.folder is None) != (arguments.collection in _GENERATED):
        raise ValueError(f"{arguments.collection} needs {'no' if arguments.folder else 'a'} folder")
    if arguments.collection == "examples":
        cases = paper.examples()
    elif arguments.collection == "example45":
        shapes = [(m, layout) for m in arguments.sizes for layout in arguments.layouts]
        cases = [paper.example_45(*shape, seed) for shape in shapes for seed in range(arguments.seeds)]
    else:
        return load(arguments.collection, arguments.folder, arguments.names)
    return [case for case in cases if matches(case.name, arguments.names)]


def _run(case: Case, arguments: argparse.Namespace) -> Iterator[Record]:
    default_limit = 60.0 if arguments.collection == "dimacs" else 10.0
    limits = {"tol": arguments.tol, "time_limit": arguments.time_limit or default_limit}
    if isinstance(case, Variant):  # so that `tol` in the new units passes the test in the old ones
        limits["tol"] = min(arguments.tol, case.tolerance / (2 * UNIT_SPREAD))
    for solver in dict.fromkeys(arguments.solvers):
        if solver in PEERS:
            building = records.ipopt_building(case, solver, arguments.once) if arguments.building else 0.0
            record = records.run_ipopt(case, solver, once=arguments.once, **limits)
            yield record._replace(seconds=record.seconds + building)
        else:
            problem = _problem(case, arguments)
            yield records.run_socmpcc(case, problem, solver, arguments.starts, arguments.once, **limits)


def _problem(case: Case, arguments: argparse.Namespace) -> Any:
    """The problem for socmpcc, or if building counts, the function that builds it."""
    if arguments.building:
        return case.symbolic().problem
    return case.problem(arguments.form) if arguments.collection in _GENERATED else case.problem()


def _with_variants(cases: Sequence[Case], arguments: argparse.Namespace) -> Iterator[Case]:
    for case in cases:
        yield case
        yield from (variant(case, k + 1, arguments.seed) for k in range(arguments.variants))


def _saved_for(case: Case, saved: Sequence[Record]) -> list[Record]:
    """The records of a case. For a variant that has none, those of its original stand in."""
    own = [record for record in saved if record.problem == case.name]
    if own or not isinstance(case, Variant):
        return own
    return [record._replace(problem=case.name) for record in _saved_for(case.original, saved)]


def main(argv: Sequence[str] | None = None) -> int:
    """Print the table and the summary. The exit code is 1 if a `solved` was false."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    for name in ("time_limit", "tol", "starts", "seeds"):
        if (value := getattr(arguments, name)) is not None and not value > 0:
            parser.error(f"--{name.replace('_', '-')} is {value}, but must be positive")
    for name in ("variants", "seed"):
        if (value := getattr(arguments, name)) < 0:
            parser.error(f"--{name} is {value}, but must not be negative")
    if arguments.building and arguments.collection not in _IN_CASADI:
        parser.error(f"--building is for the collections that are stated in CasADi: {', '.join(_IN_CASADI)}")
    try:
        cases = _cases(arguments)
        saved = records.restore(arguments.beside) if arguments.beside else []
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if not cases:
        parser.error(f"no problem of {arguments.collection} was selected")
    saved = [record for record in saved if record.solver not in arguments.solvers]

    width = max(len("problem"), *(len(case.name) for case in cases))
    width += len(f"{VARIANT_MARK}{arguments.variants}") if arguments.variants else 0
    print(report.header(width))
    done: list[Record] = []
    for case in _with_variants(cases, arguments):
        for record in (*_run(case, arguments), *_saved_for(case, saved)):
            print(report.row(record, width), flush=True)
            done.append(record)
        if arguments.save:  # after every problem, so that an interrupted run loses little
            records.save(done, arguments.save)

    print(f"\n{report.summary(done, objectives=arguments.collection != 'dimacs')}")
    if saved:
        print(f"Some of these records are from another run: {arguments.beside}")
    if arguments.profile:
        report.draw_profile(done, arguments.collection, arguments.profile)
    return int(any(record.falsely_solved for record in done))


if __name__ == "__main__":
    sys.exit(main())
