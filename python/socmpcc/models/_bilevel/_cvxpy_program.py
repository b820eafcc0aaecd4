"""Has CVXPY reduce a player's problem to a cone program, and reads that as polynomials."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from scipy.sparse.csgraph import connected_components

from ._cvxpy_leaves import Mention, Symbols, quote
from ._cvxpy_rewrite import LeaderRewriter, Rewriter, innermost_first
from ._gram import multiplied_out
from ._polynomial import ONE, Polynomial, across
from ._single_level import Indices, join

_SHORT = 3  # an auxiliary variable that is a sum of up to this many others is replaced by them
_OTHER_CONES = {"exp": "an exponential", "psd": "a semidefinite", "p3d": "a power", "pnd": "a power"}


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost`. Of `rows`, `equations` are zero, then `signs` nonnegative, the rest in `cones`."""

    cost: Polynomial
    rows: Polynomial
    equations: int
    signs: int
    cones: Indices
    row_names: Indices
    origins: Indices  # for each row, the index of the user's constraint whose dual it carries, or -1
    stated: Indices  # the variables that the player chooses, but for the auxiliary ones
    auxiliary: Indices  # the variables that the reduction added
    auxiliary_names: Indices
    chain: Any  # CVXPY's reductions, which keep the values of structured parameters up to date


def reduce(rewriter: Rewriter, objective: Any, constraints: list[Any]) -> Program:
    """The program of a player, which minimises even if `objective` maximises."""
    player, symbols = rewriter.player, rewriter.symbols
    statements = [objective, *constraints]
    rewritten = [rewriter.statement(statement) for statement in statements]
    problem = cp.Problem(rewritten[0], rewritten[1:] + rewriter.definitions)
    if not problem.variables():
        problem = cp.Problem(problem.objective, [*problem.constraints, cp.Variable() == 0])
    try:
        data, chain = _problem_data(problem)
    except (cp.error.DCPError, cp.error.DPPError):
        raise ValueError(_rule_broken(rewriter, statements)) from None
    if any(getattr(data.cone_dims, kind) for kind in _OTHER_CONES):
        raise ValueError(_cone_needed(rewriter, statements))

    columns, is_auxiliary = _columns(data, rewriter)
    parameters = np.full(data.total_param_size + 1, ONE)
    for parameter in data.parameters:
        known = rewriter.known.get(parameter.id)
        at = data.param_id_to_col[parameter.id]
        parameters[at : at + parameter.size] = symbols.of_parameter(parameter) if known is None else known
    size = data.constr_size
    cost, rows = _read(data.q, 1, columns, parameters), _read(data.A, size, columns, parameters)
    rows = _in_cones(rows, data.constraints, data.cone_dims.zero)
    if data.P is not None:
        half = _read(data.P, data.x.size, columns, parameters)
        cost = cost + Polynomial.dot(columns[:-1], replace(half, coefficient=half.coefficient / 2))

    final_ids = chain.compose_constr_id_map()
    index_of = {final_ids.get(constraint.id): index for index, constraint in enumerate(constraints)}
    origins = join(np.full(part.size, index_of.get(part.id, -1)) for part in data.constraints)
    stated, auxiliary = columns[:-1][~is_auxiliary], columns[:-1][is_auxiliary]
    row_names, auxiliary_names = _names(player, symbols, constraints, rows, origins, auxiliary)
    dims = data.cone_dims
    cones = np.array(dims.soc, dtype=np.intp)
    return Program(
        cost,
        rows,
        dims.zero,
        dims.nonneg,
        cones,
        row_names,
        origins,
        stated,
        auxiliary,
        auxiliary_names,
        chain,
    )


class _Reader(CLARABEL):  # type: ignore[misc]
    """A solver that takes what Clarabel takes, and only keeps it.

    That saves a third of the reduction's time.
    """

    def name(self) -> str:
        return "SOCMPCC"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        return {cp.settings.PARAM_PROB: problem}, {}


def _problem_data(problem: Any) -> tuple[Any, Any]:
    """CVXPY's affine map from parameters to the data of a cone program, and the reductions that led to it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too many parameters")
        data, chain, _ = problem.get_problem_data(_Reader(), enforce_dpp=True)
    return data[cp.settings.PARAM_PROB], chain


def _columns(data: Any, rewriter: Rewriter) -> tuple[Indices, Any]:
    """The symbol of each of the program's variables and then ONE, and which of them are auxiliary."""
    columns, is_auxiliary = np.full(data.x.size + 1, ONE), np.zeros(data.x.size, dtype=bool)
    for variable in data.variables:
        at = slice(data.var_id_to_col[variable.id], data.var_id_to_col[variable.id] + variable.size)
        is_auxiliary[at] = variable.id not in rewriter.known
        symbols = rewriter.known.get(variable.id, rewriter.auxiliary.get(variable.id))
        columns[at] = rewriter.symbols.new(variable.size) if symbols is None else symbols
    return columns, is_auxiliary


def _read(tensor: Any, size: int, columns: Indices, parameters: Indices) -> Polynomial:
    """The matrix `tensor @ parameters`, which has `size` rows and is in column order, times `columns`."""
    entries = tensor.tocoo()
    column, row = np.divmod(entries.row.astype(np.intp), max(size, 1))
    terms = Polynomial(size, row, np.column_stack([columns[column], parameters[entries.col]]), entries.data)
    return terms.terms(entries.data != 0)


def _in_cones(rows: Polynomial, constraints: list[Any], equations: int) -> Polynomial:
    """CVXPY's rows with each cone's head before its tail, and with equations signed as their duals are."""
    places, at = [], 0
    for constraint in constraints:
        place: Indices = np.arange(at, at := at + constraint.size)
        if isinstance(constraint, cp.SOC):  # all heads come first, then the tails
            place = place.reshape(constraint.args[0].size, -1)
            place = join([place[:, 0], place[:, 1:].ravel()])
        places.append(place)
    signs = np.where(rows.row < equations, -1.0, 1.0)
    return replace(rows, row=join(places)[rows.row], coefficient=signs * rows.coefficient)


def _names(
    player: str,
    symbols: Symbols,
    constraints: list[Any],
    rows: Polynomial,
    origins: Indices,
    auxiliary: Indices,
) -> tuple[Indices, Indices]:
    """The names of the rows and of the auxiliary variables.

    What an atom added is named after its statement.
    """
    names, mentions = (
        symbols.names,
        [Mention(f"{player}'s constraint", constraint) for constraint in constraints],
    )
    wholes = join([*map(names.add, mentions), names.add(f"a term of {player}'s objective")])
    entries = [
        np.full(part.size, whole) if isinstance(part, cp.SOC) else names.add(mention, part.shape)
        for part, mention, whole in zip(constraints, mentions, wholes, strict=False)
    ]
    node = np.full(symbols.count + 1, -1)
    node[auxiliary] = rows.size + np.arange(auxiliary.size)
    term, slot = np.nonzero(node[rows.factors] >= 0)
    edges = (rows.row[term], node[rows.factors[term, slot]])
    count = rows.size + auxiliary.size
    part = connected_components(sp.csr_array((np.ones(term.size), edges), (count, count)), directed=False)[1]
    statement = np.full(count, -1)
    np.maximum.at(statement, part[: rows.size], origins)
    result = wholes[statement[part]]
    present = np.flatnonzero(np.bincount(origins + 1)[1:])
    result[np.argsort(origins, kind="stable")[np.count_nonzero(origins < 0) :]] = join(
        entries[i] for i in present
    )
    return result[: rows.size], result[rows.size :]


def definitions(program: Program, symbols: Symbols) -> tuple[Indices, Indices, Polynomial]:
    """Auxiliary variables that occur in one equation and in no other row; those rows; and what they equal."""
    rows = program.rows
    uses = np.bincount(rows.factors[rows.factors != ONE], minlength=symbols.count + 1)
    is_lone = np.zeros(symbols.count + 1, dtype=bool)
    is_lone[program.auxiliary] = uses[program.auxiliary] == 1
    symbol = rows.largest()
    pivots = np.flatnonzero((rows.degrees() == 1) & is_lone[symbol] & (rows.row < program.equations))
    defining, first = np.unique(rows.row[pivots], return_index=True)
    pivots = pivots[first]
    rest = rows.terms(_all_but(pivots, rows.row.size))[defining]
    return (
        symbol[pivots],
        defining,
        replace(rest, coefficient=-rest.coefficient / rows.coefficient[pivots][rest.row]),
    )


def presolved(program: Program, symbols: Symbols) -> tuple[Program, Indices, Polynomial]:
    """The program with fewer auxiliary variables; those of them that are short affine sums; and the sums.

    CVXPY adds a variable and an equation for each entry of `u - data` in a sum of squares. In a follower they
    would bring a dual and a stationary row too, which doubles the size of a typical model. A long sum
    goes only if nothing but the cost has it, as a square, and a Gram matrix is cheaper.
    """
    defined, defining, table = definitions(program, symbols)
    degrees = across(np.add, symbols.are_variables().astype(np.intp)[table.factors])
    short = np.bincount(table.row, np.where(degrees > 1, np.inf, degrees), table.size) <= _SHORT
    sums, gone = table[short], short.copy()
    cost = program.cost.substitute(defined[short], sums)
    if not short.all():
        is_own = ~_all_but(join([program.stated, program.auxiliary]), symbols.count + 1)
        cost, gone[~short] = multiplied_out(cost, defined[~short], table[~short], is_own)
    kept = _all_but(defining[gone], program.rows.size)
    stays = _all_but(defined[gone], symbols.count)[program.auxiliary]
    smaller = replace(
        program,
        cost=cost,
        rows=program.rows[kept],
        equations=program.equations - int(gone.sum()),
        row_names=program.row_names[kept],
        origins=program.origins[kept],
        auxiliary=program.auxiliary[stays],
        auxiliary_names=program.auxiliary_names[stays],
    )
    return smaller, defined[short], sums


def _all_but(indices: Indices, size: int) -> Any:
    mask = np.ones(size, dtype=bool)
    mask[indices] = False
    return mask


def _rule_broken(rewriter: Rewriter, statements: list[Any]) -> str:
    """Which expression CVXPY's rules reject, and what they ask for."""
    culprit = statements[0]
    for statement in statements:
        rewritten = rewriter.statement(statement)
        alone = (
            cp.Problem(rewritten) if statement is statements[0] else cp.Problem(cp.Minimize(0), [rewritten])
        )
        if not alone.is_dpp("dcp", quad_form_dpp="qp"):
            culprit = rewriter.culprit(statement)
            break
    if isinstance(rewriter, LeaderRewriter):
        return (
            f"In the leader, {quote(culprit)} is not supported. The leader must follow CVXPY's rules for "
            "convex problems with parameters (DPP), except that it may multiply affine expressions, their "
            "products and their squares"
        )
    return (
        f"In {rewriter.player}, {quote(culprit)} is not DPP with the leader's variables as parameters. A "
        "follower must be convex in its own variables, and each product needs one factor that is affine in "
        "the parameters and one that is free of them. The weight of a convex term needs a known sign, such "
        "as nonneg=True. For a function of the leader's variables, give the leader a new variable, and an "
        "equation that defines it"
    )


def _cone_needed(rewriter: Rewriter, statements: list[Any]) -> str:
    """Which atom needs a cone that is not a second-order one."""
    culprit, cone = statements[0], "another"
    for node in (node for statement in statements for node in innermost_first(statement)):
        atom = rewriter.expression(node)
        if (atom.is_dcp() and not atom.is_affine()) or atom.parameters():
            level = cp.Variable(atom.shape)
            bound = atom <= level if (atom <= level).is_dcp(dpp=True) else atom >= level
            if not bound.is_dcp(dpp=True):
                continue
            dims = _problem_data(cp.Problem(cp.Minimize(0), [bound]))[0].cone_dims
            if needed := [name for kind, name in _OTHER_CONES.items() if getattr(dims, kind)]:
                culprit, cone = node, needed[0]
                break
    return (
        f"In {rewriter.player}, {quote(culprit)} needs {cone} cone, "
        "but only linear, quadratic and second-order cone forms are supported"
    )
