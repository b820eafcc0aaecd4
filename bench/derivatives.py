"""What derivatives of a solution cost.

python -m bench.derivatives passes    # a backward pass, and the factorisation before it, beside the solve
python -m bench.derivatives layers    # value and gradient of a follower alone, beside cvxpylayers with Moreau

`layers` needs: pip install torch cvxpylayers moreau
"""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from socmpcc import NoDerivativeError, Problem, sensitivity, solve
from socmpcc.models import bilevel_cvxpy, frictional_contact

from .problems import conic, paper
from .problems.few_contacts import random_contacts
from .problems.piles import pile
from .written import sets
from .written.model import Model

_REPEAT_SECONDS, _MOST_REPEATS = 0.3, 50
_SMOOTHING = 1e-6  # where there is no derivative without
_ALLOWED_SHARE, _ALLOWED_SECONDS = 0.2, 1e-4


def least_times(*calls: Callable[[], Any]) -> tuple[list[float], list[Any]]:
    """The least CPU time of each call, and its value. They take turns, and short ones are repeated."""
    times: list[list[float]] = []
    while not times or (np.sum(times) < _REPEAT_SECONDS * len(calls) and len(times) < _MOST_REPEATS):
        values, row = [], []
        for call in calls:
            start = time.process_time()
            values.append(call())
            row.append(time.process_time() - start)
        times.append(row)
    return list(np.min(times, axis=0)), values


def _problems() -> Iterator[tuple[str, Problem, Callable[[], Any]]]:
    """Each with its name and its solve."""
    cases = [*paper.examples(), *(paper.example_45(m, layout) for m in (20, 100) for layout in paper.LAYOUTS)]
    cases += [paper.banded(100), paper.banded(5000), conic.portfolios(10), conic.portfolios(200)]
    for case in [*cases, conic.denoising(16), conic.denoising(48)]:
        problem = case.problem()
        yield case.name, problem, partial(solve, problem, case.x0)
    contacts = {f"random_contacts-{n}": [part[0] for part in random_contacts(1, n, 0)] for n in (1, 5, 100)}
    for name, data in (contacts | {"pile-700": (*pile((7, 7, 4)), 0.1)}).items():
        problem = frictional_contact(*data)
        yield name, problem, partial(solve, problem)
    for case in sets.select(["tuned"], seeds=[0]):
        model = case.model()
        choice = cp.Variable(model.count, bounds=[model.lower, model.upper])
        statement = model.state(choice)
        leader = cp.Problem(cp.Minimize(statement.objective), list(statement.constraints))
        built = bilevel_cvxpy(leader, list(statement.followers), [choice], statement.duals)

        def from_the_start(built: Any = built, choice: Any = choice, start: Any = model.start) -> Any:
            choice.value = start
            return built.solve(time_limit=20).result

        yield case.name, built.problem, from_the_start


def time_passes(names: Sequence[str]) -> None:
    """The weights are on the entries of x that are unique."""
    print(f"{'times in ms':<28}{'variables':>10}{'solve':>10}{'set-up':>10}{'backward':>10}  their shares")
    shares, within = [], 0
    for name, problem, solver in _problems():
        if names and not name.startswith(tuple(names)):
            continue
        (solving,), (result,) = least_times(solver)
        remark = "" if result.success else f"  {result.status}"
        for smoothing in (0, _SMOOTHING) if result.success else ():
            try:
                (setting_up,), (derivative,) = least_times(
                    partial(sensitivity, problem, result, smoothing, [])
                )
                weights = np.cos(np.arange(result.x.size)) * derivative.unique
                (back,), _ = least_times(lambda: derivative.backward(weights).H)  # noqa: B023
            except NoDerivativeError as refusal:
                remark += f"  {str(refusal).partition('. ')[0]}"
                continue
            times = "".join(f"{1e3 * each:10.3f}" for each in (solving, setting_up, back))
            print(
                f"{name:<28}{result.x.size:>10}{times}{setting_up / solving:8.1%}{back / solving:7.1%}",
                end="",
            )
            print(f"  smoothed:{remark}" if smoothing else "", flush=True)
            shares.append((setting_up / solving, back / solving))
            within += back <= max(_ALLOWED_SHARE * solving, _ALLOWED_SECONDS)
            break
        else:
            print(f"{name:<28}{result.x.size:>10}{remark}", flush=True)
    print(f"{within} of {len(shares)} backward passes take at most 20% of the solve, or 0.1 ms.")
    print("Median shares: {:.0%} to set up, {:.1%} for a pass.".format(*np.median(shares, axis=0)))


def _both_layers(model: Model, smoothing: float) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Ours and theirs, from the choice as a parameter to what the leader's objective looks at."""
    from socmpcc.torch import BilevelLayer

    from .written.layers import moreau_layer

    parameter = cp.Parameter(model.count, nonneg=True)
    statement = model.state(parameter)
    wanted = {variable.id for variable in statement.objective.variables()}
    outputs, layers = [], []
    for follower in statement.followers:
        primal = [variable for variable in follower.variables() if variable.id in wanted]
        priced = [row for row in follower.constraints if row in statement.duals]
        layers.append(moreau_layer(follower, parameter, primal + [row.dual_variables[0] for row in priced]))
        outputs += primal + [statement.duals[row] for row in priced]
    built = bilevel_cvxpy(cp.Problem(cp.Minimize(0)), list(statement.followers), [], statement.duals)
    ours = BilevelLayer(built, [parameter], outputs, smoothing=smoothing)
    return ours, lambda choice: [answer for layer in layers for answer in layer(choice)]


def time_layers(names: Sequence[str], batch: int) -> None:
    """The written models' followers, at choices within 10% of their starts."""
    import torch

    torch.set_num_threads(1)

    def value_and_gradient(layer: Callable[..., Any], choice: np.ndarray) -> np.ndarray:
        given = torch.tensor(choice, requires_grad=True)
        loss = sum(
            (answer * torch.cos(torch.arange(answer.shape[-1:].numel()))).sum() for answer in layer(given)
        )
        return torch.autograd.grad(loss, given)[0].numpy()

    print(f"{'times in ms':<32}{'socmpcc':>10}{'cvxpylayers':>13}{'speed-up':>10}  the gradients differ by")
    ratios, cases = [], list(sets.select(["tuned", "further", "unseen"], names or sets.FAMILIES, seeds=[0]))
    for case in cases:
        model, remark = case.model(), ""
        choice = model.start * np.random.default_rng(0).uniform(
            0.9, 1.1, (batch,) * (batch > 1) + (model.count,)
        )
        for smoothing in (0, _SMOOTHING):
            try:
                calls = [
                    partial(value_and_gradient, layer, choice) for layer in _both_layers(model, smoothing)
                ]
                for call in calls:  # each compiles something in its first call
                    call()
                (ours, theirs), (found, other) = least_times(*calls)
            except (NoDerivativeError, RuntimeError) as refusal:
                remark += f"  {str(refusal).partition('. ')[0]}"
                continue
            ratios.append(theirs / ours)
            gap = np.abs(found - other).max() / max(np.abs(found).max(), np.abs(other).max(), 1e-6)
            print(
                f"{case.name:<32}{1e3 * ours:10.2f}{1e3 * theirs:13.2f}{ratios[-1]:10.2f}{gap:10.0e}", end=""
            )
            print(f"  smoothed:{remark}" if smoothing else "", flush=True)
            break
        else:
            print(f"{case.name:<32}{remark}", flush=True)
    mean, faster = np.exp(np.mean(np.log(ratios))), sum(ratio >= 1 for ratio in ratios)
    print(
        f"Speed-up on {len(ratios)} of {len(cases)}: {mean:.2f} ({min(ratios):.2f} to {max(ratios):.2f}); ",
        end="",
    )
    print(f"no slower on {faster}.")


def main(argv: Sequence[str] | None = None) -> None:
    """Run one of the benchmarks."""
    parser = argparse.ArgumentParser(
        prog="python -m bench.derivatives", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("benchmark", choices=["passes", "layers"])
    parser.add_argument("--names", nargs="+", default=[], help="only these families")
    parser.add_argument("--batch", type=int, default=1, help="the members of a layer's batch")
    arguments = parser.parse_args(argv)
    if arguments.benchmark == "passes":
        time_passes(arguments.names)
    else:
        time_layers(arguments.names, arguments.batch)


if __name__ == "__main__":
    main()
