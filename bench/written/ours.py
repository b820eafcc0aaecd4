"""socmpcc on a model, with its default options."""

import time

import cvxpy as cp

from socmpcc.models import bilevel_cvxpy

from .model import Answer, Model


def solve(model: Model, time_limit: float) -> Answer:
    choice = cp.Variable(model.count, bounds=[model.lower, model.upper], value=model.start)
    statement = model.state(choice)
    leader = cp.Problem(cp.Minimize(statement.objective), list(statement.constraints))
    began = time.process_time()
    built = bilevel_cvxpy(leader, list(statement.followers), [choice], statement.duals)
    assert built.problem.n  # the single-level problem is part of the build
    ready = time.process_time()
    solution = built.solve(time_limit=time_limit)
    seconds = time.process_time() - ready
    status = str(solution.result.status)
    return Answer(status, solution.success, choice.value, solution.fun, ready - began, seconds)
