"""Repeat the paper's experiments: Tables 1 to 4 in Markdown, and Figures 1 to 3."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from . import figures
from .experiments import METHODS, RESIDUAL_TOL, Archive, duel
from .problems.paper import LAYOUTS, example_45, examples
from .smoothings import STAND_INS

# ‖z − z*‖ and |f(z) − f(z*)|, as printed in the paper's Tables 1 to 4.
PUBLISHED: figures.Errors = {
    "4.1": {
        "ALM": (1.6166e-07, 9.8831e-08),
        "SM1": (7.0713e-07, 5.0002e-07),
        "SM2": (1.5803e-07, 1.4987e-07),
        "SM3": (1.5815e-07, 1.5006e-07),
        "SM4": (1.5795e-07, 1.4975e-07),
        "SM5": (1.5810e-07, 1.4998e-07),
    },
    "4.2": {
        "ALM": (1.9650e-09, 3.8613e-18),
        "SM1": (7.3276e-09, 5.3693e-17),
        **dict.fromkeys(("SM2", "SM3", "SM4", "SM5"), (1.4142, 2.0)),
    },
    "4.3": {
        "ALM": (3.6504e-08, 3.3493e-08),
        "SM1": (4.1458e-07, 3.7500e-07),
        **dict.fromkeys(("SM2", "SM3", "SM4", "SM5"), (5.9161e-07, 9.0000e-07)),
    },
    "4.4": {
        "ALM": (3.0061e-09, 3.4991e-09),
        "SM1": (2.0628e-05, 2.0628e-05),
        "SM2": (1.5351e-07, 1.4698e-07),
        "SM3": (8.9033e-06, 8.9032e-06),
        "SM4": (3.0115e-08, 2.6792e-08),
        "SM5": (2.0488e-06, 1.9992e-06),
    },
}


def _print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for cells in (columns, ["---"] * len(columns), *rows):
        print(f"| {' | '.join(cells)} |", flush=True)


def _small_examples(archive: Archive) -> figures.Errors:
    """Tables 1 to 4."""
    errors: figures.Errors = {}
    for number, case in enumerate(examples(), start=1):
        errors[case.name], rows = {}, []
        for name, outcome in archive.run_all(case, reduction=0.1).items():
            pair = np.linalg.norm(outcome.x - case.solution), abs(outcome.objective - case.best_known)
            errors[case.name][name] = pair
            point = ", ".join(f"{value:.4g}" for value in outcome.x)
            measured = [f"{value:.1e}" for value in (*pair, outcome.violation)]
            stopped = "yes" if outcome.stopped else "no"
            rows.append(
                [name, point, f"{outcome.objective:.4g}", *measured, stopped, f"{1e3 * outcome.seconds:.2f}"]
            )
        for name, pair in PUBLISHED[case.name].items():
            rows.append([f"published {name}", "", "", *(f"{value:.1e}" for value in pair), "", "", ""])
        columns = ["method", "z", "f", "error in z", "error in f", "residual", "stopped", "ms"]
        _print_table(f"Table {number}: Example {case.name}", columns, rows)
    _print_table(
        "Tables 1 to 4 in brief: error in z / error in f",
        ["method", *(f"Example {name}" for name in errors)],
        [*_brief(errors, ""), *_brief(PUBLISHED, "published ")],
    )
    return errors


def _brief(errors: figures.Errors, prefix: str) -> list[list[str]]:
    return [
        [prefix + method, *("{:.0e} / {:.0e}".format(*column[method]) for column in errors.values())]
        for method in errors["4.1"]
    ]


def _random_examples(archive: Archive, sizes: Sequence[int], seeds: int, layout: str) -> figures.Runs:
    """The numbers behind Figures 2 and 3."""
    runs = {
        m: [archive.run_all(example_45(m, layout, seed), reduction=0.5) for seed in range(seeds)]
        for m in sizes
    }
    columns = ["method", *(f"m = {m}" for m in runs)]

    def convergence(name: str, m: int) -> str:
        outcomes = [run[name] for run in runs[m]]
        median = np.median([outcome.violation for outcome in outcomes])
        return f"{sum(o.stopped for o in outcomes)} / {sum(o.accurate for o in outcomes)} / {median:.0e}"

    _print_table(
        f"Example 4.5, {seeds} runs: step test met / residual within {RESIDUAL_TOL:g} / median residual",
        columns,
        ([name, *(convergence(name, m) for m in runs)] for name in METHODS),
    )
    for method, test, title in figures.duels(runs):
        rows = (
            [rival, *(" / ".join(map(str, duel(runs[m], method, rival, test))) for m in runs)]
            for rival in STAND_INS
        )
        _print_table(f"Objective of {title}: lower / equal / higher", ["against", *columns[1:]], rows)
    return runs


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables and write the figures."""
    parser = argparse.ArgumentParser(prog="python -m bench.paper", description=__doc__)
    add = parser.add_argument
    add("--output", type=Path, default=Path("build/paper"), help="the figures' folder (default build/paper)")
    add("--sizes", nargs="+", type=int, default=[20, 30, 50, 60], metavar="M")
    add("--seeds", type=int, default=30)
    add("--layout", choices=LAYOUTS, default="one", help="the cones of Example 4.5 (default one)")
    add("--methods", nargs="*", choices=METHODS, default=METHODS, help="take the others from the last run")
    add("--max-inner-iter", type=int, metavar="STEPS", help="for each subproblem of the reference method")
    add("--quick", action="store_true", help="Example 4.5 with m = 4 and 6 and two seeds only")
    arguments = parser.parse_args(argv)
    sizes, seeds = ([4, 6], 2) if arguments.quick else (arguments.sizes, arguments.seeds)

    arguments.output.mkdir(parents=True, exist_ok=True)
    limits = {} if arguments.max_inner_iter is None else {"max_inner_iter": arguments.max_inner_iter}
    archive = Archive(arguments.output / "outcomes.json", arguments.methods, limits)
    figures.draw_errors(_small_examples(archive), PUBLISHED, arguments.output / "paper-errors.png")
    runs = _random_examples(archive, sizes, seeds, arguments.layout)
    figures.draw_convergence(runs, arguments.output / "paper-convergence.png")
    figures.draw_objectives(runs, arguments.output / "paper-objectives.png")
    print(f"\nFigures 1 to 3 are in {arguments.output}")


if __name__ == "__main__":
    main()
