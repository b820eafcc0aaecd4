"""IPOPT or Uno on smooth problems that approach the complementarity problem as t goes to zero."""

import math
import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .problems import Case

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,  # the default would allow violations of the size of the residual asked for
    "max_iter": 500,  # a stage that needs more is better left for the next one
    "mumps_pivot_order": 0,  # AMD; on the large problems the automatic choice is several times slower
}
_WARM_OPTIONS = {
    "warm_start_init_point": "yes",
    **{f"warm_start_{name}": 1e-9 for name in ("bound_push", "slack_bound_push", "mult_bound_push")},
}
# Uno's filter SQP method, which is known to do well on complementarity constraints as they stand
_UNO_OPTIONS = {"preset": "filtersqp", "logger": "SILENT", "max_iterations": 500}
_OPTIMALITY = 1e-6  # the stationarity that socmpcc asks of itself
_SMALLEST_VIOLATION = 1e-14  # below this, rounding error keeps IPOPT from ever finishing
_GRACE_SECONDS = 2.0  # for the work between stages, which is not counted
_LARGE_CONE = 50  # above this size, a variable for a squared norm keeps the derivatives sparse


class Stage(NamedTuple):
    """The answer for one t. Time and iterations include the stages before it."""

    x: np.ndarray
    status: str
    seconds: float
    iterations: int


class Program:
    """A case with each pair replaced by what `treatment(program, G, H)` requires, for a parameter `t`."""

    def __init__(
        self, case: Case, treatment: Callable[["Program", Any, Any], None], plugin: str = "ipopt"
    ) -> None:
        self._plugin = plugin
        source = self._source = case.symbolic()
        self.t = ca.SX.sym("t")
        self._variables_of_case = case.x0.size  # the source may have more
        start = np.append(case.x0, np.zeros(source.lbx.size - case.x0.size))
        self._x0 = np.clip(start / source.unit, source.lbx, source.ubx)
        self._variables = ca.vertsplit(source.x)
        self._definitions: list[Any] = []
        self._position = {x.element_hash(): index for index, x in enumerate(self._variables)}
        self._lbx, self._ubx = list(source.lbx), list(source.ubx)
        self._rows, self._lbg, self._ubg = [source.g], list(source.lbg), list(source.ubg)
        G, H, linear = (source.G, source.H, None) if source.matrices is None else self._lift_members()
        offsets = [0, *np.cumsum(source.cones).tolist()]
        for pair in zip(ca.vertsplit(G, offsets), ca.vertsplit(H, offsets), strict=True):
            treatment(self, *pair)
        x, g = ca.vertcat(*self._variables), ca.densify(ca.vertcat(*self._rows))
        began = time.perf_counter()
        self._nlp = ca.Function("nlp", [x, self.t], [source.f, g], ["x", "p"], ["f", "g"])
        self._functions = {} if linear is None or plugin == "uno" else self._derivatives(x, g, linear)
        self._solver(
            _OPTIONS if plugin == "ipopt" else _UNO_OPTIONS
        )  # derives the rest now, and not in the first stage
        self.building = time.perf_counter() - began

    def _lift_members(self) -> tuple[Any, Any, Any]:
        """G and H as variables, to keep matrices out of the Hessian; and the linear rows' Jacobian."""
        source, matrices = self._source, self._source.matrices
        members = ca.vertcat(source.G, source.H)
        chosen = [index for index, row in enumerate(ca.vertsplit(members)) if not row.is_symbolic()]
        lifted = self.lift(members)
        definitions = ca.vertcat(matrices["G"], matrices["H"])[chosen, :]
        linear = ca.vertcat(
            ca.horzcat(matrices["g"], ca.DM(source.g.numel(), len(chosen))),
            ca.horzcat(definitions, -ca.DM.eye(len(chosen))),
        )
        return lifted[: source.G.numel()], lifted[source.G.numel() :], linear

    def _derivatives(self, x: Any, g: Any, linear: Any) -> dict[str, Any]:
        """What CasADi would derive, with the constant parts filled in: dense ones would take it minutes."""
        n, first, P = x.numel(), linear.size1(), self._source.matrices["f"]
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", g.numel())
        constant = ca.horzcat(linear, ca.DM(first, n - linear.size2()))
        jacobian = ca.vertcat(constant, ca.jacobian(g[first:], x))
        hessian = weight * ca.diagcat(P, ca.DM(n - P.size1(), n - P.size1()))
        hessian += ca.hessian(ca.dot(multipliers[first:], g[first:]), x)[0]
        return {
            "nlp_jac_g": ca.Function("nlp_jac_g", [x, self.t], [g, jacobian]),
            "nlp_hess_l": ca.Function("nlp_hess_l", [x, self.t, weight, multipliers], [ca.triu(hessian)]),
        }

    def require(self, rows: Any, lower: float = 0.0, upper: float = 0.0) -> None:
        """Add `lower <= rows <= upper`; as a bound, if it is an inequality on a variable."""
        if lower < upper and rows.is_scalar() and rows.element_hash() in self._position:
            index = self._position[rows.element_hash()]
            self._lbx[index], self._ubx[index] = max(self._lbx[index], lower), min(self._ubx[index], upper)
        else:
            self._rows.append(rows)
            self._lbg += [lower] * rows.numel()
            self._ubg += [upper] * rows.numel()

    def lift(self, rows: Any) -> Any:
        """The same rows, with a new variable and an equation for each that is not a variable yet."""
        lifted = []
        for row in ca.vertsplit(rows):
            if not row.is_symbolic():
                variable = ca.SX.sym("lifted")
                self._position[variable.element_hash()] = len(self._variables)
                self._variables.append(variable)
                self._definitions.append(row)
                self._lbx.append(-math.inf)
                self._ubx.append(math.inf)
                self.require(row - variable)
                row = variable
            lifted.append(row)
        return ca.vertcat(*lifted)

    def squared_norm(self, rows: Any) -> Any:
        """`‖rows‖²`, as a variable of its own if there are many rows."""
        if rows.numel() < _LARGE_CONE:
            return ca.sumsqr(rows)
        variable = self.lift(ca.sumsqr(rows))
        self.require(variable, upper=math.inf)
        return variable

    def stages(
        self, schedule: Iterable[float], time_limit: float, tol: float, optimality: float
    ) -> Iterator["Stage"]:
        """Solve for each t in turn, from the last answer, until the time inside IPOPT reaches the limit."""
        start = {"x0": self._start()}
        limits = {"lbx": self._lbx, "ubx": self._ubx, "lbg": self._lbg, "ubg": self._ubg}
        limits = {name: ca.DM(values) for name, values in limits.items()}
        seconds, iterations = 0.0, 0
        for t in schedule:
            # Once t is below `tol`, it means something only if the constraints are met more closely still.
            violation = max(min(tol, t / 10), _SMALLEST_VIOLATION)
            if self._plugin == "uno":
                tolerances = {"dual_tolerance": optimality, "primal_tolerance": violation if t > 0 else tol}
                solver = self._solver(_UNO_OPTIONS | tolerances | {"time_limit": time_limit - seconds})
            else:
                options = {
                    "tol": optimality,
                    "constr_viol_tol": violation,
                    "max_wall_time": time_limit - seconds,
                }
                solver = self._solver(_OPTIONS | options | (_WARM_OPTIONS if "lam_g0" in start else {}))
            began = time.perf_counter()
            try:
                answer = solver(p=t, **start, **limits)
            except RuntimeError:  # Uno raises where it cannot go on
                seconds += time.perf_counter() - began
                x = self._source.unit * start["x0"][: self._variables_of_case]
                yield Stage(x, "Exception", seconds, iterations)
                if seconds >= time_limit:
                    return
                continue
            stats = solver.stats()
            seconds += stats["t_wall_total"]
            refused = stats["return_status"] == "Not_Enough_Degrees_Of_Freedom"  # and will be for every t
            iterations += 0 if refused else stats["iter_count"]
            x = answer["x"].full().ravel()
            yield Stage(
                self._source.unit * x[: self._variables_of_case], stats["return_status"], seconds, iterations
            )
            if refused or seconds >= time_limit:
                return
            if stats["success"]:
                start = {"x0": x, "lam_x0": answer["lam_x"], "lam_g0": answer["lam_g"]}
            else:
                start = {"x0": x if np.isfinite(x).all() else start["x0"]}

    def _start(self) -> np.ndarray:
        x = np.append(self._x0, np.zeros(len(self._definitions)))
        if self._definitions:
            define = ca.Function("define", [ca.vertcat(*self._variables)], [ca.vertcat(*self._definitions)])
            for _ in range(2):  # a norm is defined by variables that are lifted themselves
                x[self._x0.size :] = np.nan_to_num(define(x).full().ravel())
        return x

    def _solver(self, options: dict[str, Any]) -> Any:
        """IPOPT's options are fixed on construction, so each stage has its own, sharing derivatives."""
        quiet = {"print_time": False, "record_time": True, "show_eval_warnings": False}
        lean = {"calc_lam_p": False, "no_nlp_grad": True, "inputs_check": False, "cache": self._functions}
        if self._plugin == "uno":  # CasADi's plugin needs the gradient that the others can spare
            del lean["no_nlp_grad"]
        solver = ca.nlpsol("stage", self._plugin, self._nlp, {self._plugin: options, **quiet, **lean})
        self._functions = {name: solver.get_function(name) for name in solver.get_function()}
        return solver


def keep_in_cone(program: Program, *members: Any) -> None:
    """The cone's inequalities, for each member."""
    for member in members:
        program.require(member[0], upper=math.inf)
        if member.numel() > 1:
            program.require(member[0] ** 2 - ca.sumsqr(member[1:]), upper=math.inf)


def relax(program: Program, G: Any, H: Any) -> None:
    """Both members in the cone, and `GᵀH <= t`."""
    keep_in_cone(program, G, H)
    program.require(ca.dot(G, H) - program.t, lower=-math.inf)


def smooth(program: Program, G: Any, H: Any) -> None:
    """The smoothed natural residual is zero: `G + H = √((G − H)² + 4t²e)` in the cone's Jordan algebra."""
    z, shift = G - H, 4 * program.t**2
    if z.numel() == 1:
        program.require(G + H - ca.sqrt(z**2 + shift))
        return
    head, tail = z[0] ** 2, program.squared_norm(z[1:])
    # Written in the squared norm, which unlike the norm is smooth where the tail vanishes.
    determinant = (head - tail) ** 2 + shift * (2 * (head + tail) + shift)
    root = ca.sqrt((head + tail + shift + ca.sqrt(determinant)) / 2)
    program.require(G + H - ca.vertcat(root, z[0] / root * z[1:]))


# The residual can be as large as √t when relaxing and as t when smoothing, hence the last values.
RECIPES = {"relax": (relax, 10.0 ** -np.arange(0, 19)), "smooth": (smooth, 10.0 ** -np.arange(1, 13))}
# Uno gets the problem itself first, and the homotopy only if that fails.
RECIPES["uno"] = (relax, np.append(0.0, RECIPES["relax"][1]))


def program_of(case: Case, recipe: str) -> Program:
    """The smooth problem that a recipe solves for each t."""
    return Program(case, RECIPES[recipe][0], "uno" if recipe == "uno" else "ipopt")


def _answers(case: Case, program: Program, recipe: str, tol: float, time_limit: float) -> Iterator[Stage]:
    """After each stage, the answer so far. It is final once the judged violation is within `tol`.

    Until then it is the first stage that passed the collection's own test, with the time spent up to there;
    failing that, the least violated one, with the whole time.
    """
    judged = []
    for stage in program.stages(RECIPES[recipe][1], time_limit, tol, max(tol, _OPTIMALITY)):
        verdict = case.judge(stage.x)
        if verdict.passed and verdict.violation <= tol:
            yield stage
            return
        judged.append((verdict, stage))
        closest = min(judged, key=lambda entry: entry[0].violation)[1]
        yield next((earlier for verdict, earlier in judged if verdict.passed), stage._replace(x=closest.x))


def solver(case: Case, recipe: str, tol: float, time_limit: float) -> Callable[[], Stage]:
    """Prepare a recipe. Each call of the result runs it."""
    program = program_of(case, recipe)
    return lambda: list(_answers(case, program, recipe, tol, time_limit))[-1]


def solve_apart(case: Case, recipe: str, tol: float, time_limit: float) -> Stage:
    """Run a recipe in a process that is ended if it overruns.

    IPOPT looks at the clock only between iterations, and one factorisation can take minutes.
    """
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_answers, args=(sender, case, recipe, tol, time_limit), daemon=True)
    process.start()
    sender.close()
    answer = Stage(case.x0, "", 0.0, 0)
    try:
        receiver.recv()  # the derivatives are ready, which is not counted
        while receiver.poll(max(0.0, time_limit - answer.seconds) + _GRACE_SECONDS):
            if (latest := receiver.recv()) is None:
                return answer
            answer = latest
        ending = {"status": "Ended_At_Time_Limit", "seconds": time_limit}
    except EOFError:
        ending = {"status": "Process_Died"}
    finally:
        process.kill()
        process.join()
        receiver.close()
    return answer if case.judge(answer.x).passed else answer._replace(**ending)


def _send_answers(sender: Any, case: Case, recipe: str, tol: float, time_limit: float) -> None:
    program = program_of(case, recipe)
    sender.send(None)
    for answer in _answers(case, program, recipe, tol, time_limit):
        sender.send(answer)
    sender.send(None)
