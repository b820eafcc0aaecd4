"""CasADi's expressions as nodes of the model graph."""

from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import core
from .._problem._arrays import Vector
from ._expressions import expanded, truth_values

# CasADi's scalar operations, by the graph's names. The first ones are spelt alike.
_ALIKE = (
    *("Add", "Twice", "Sqrt", "Exp", "Expm1", "Log", "Log1p", "Erf", "Erfinv", "Hypot"),
    *(
        "Sin",
        "Cos",
        "Tan",
        "Asin",
        "Acos",
        "Atan",
        "Atan2",
        "Sinh",
        "Cosh",
        "Tanh",
        "Asinh",
        "Acosh",
        "Atanh",
    ),
    *("Sign", "Copysign", "Floor", "Ceil", "Fmod", "Remainder", "Not", "And", "Or"),
)
_OPERATIONS = {name.upper(): name for name in _ALIKE} | {
    "INPUT": "Symbol",
    "CONST": "Constant",
    "OUTPUT": "Copy",
    "ASSIGN": "Copy",
    "SUB": "Subtract",
    "MUL": "Multiply",
    "DIV": "Divide",
    "NEG": "Negate",
    "INV": "Inverse",
    "SQ": "Square",
    "POW": "Power",
    "CONSTPOW": "Power",
    "FABS": "Abs",
    "FMIN": "Min",
    "FMAX": "Max",
    "LT": "Less",
    "LE": "LessEqual",
    "EQ": "Equal",
    "NE": "NotEqual",
    "IF_ELSE_ZERO": "IfElseZero",
}
_SAMPLES = 4  # instructions by which the serialised ones are found and checked


class Program(NamedTuple):
    """An SX function of one dense input, with dense outputs of these `sizes`.

    Each row of `steps` is an operation, the register that it writes and the two that it reads. An input has
    its entry last. An output has its index, its register and its entry. A constant has its 8 bytes last.
    """

    steps: NDArray[np.int32]
    sizes: list[int]
    holds_comparison: bool  # whether an output may be a truth value

    def replay(self, ca: Any, graph: "core.Graph", inputs: Any) -> list[Any]:
        """The nodes of each output."""
        operation, target, first, second = self.steps.T
        numbers: Vector = np.ascontiguousarray(self.steps[:, 2:]).view(np.float64).ravel()
        is_output, is_input, is_constant = (
            operation == code for code in (ca.OP_OUTPUT, ca.OP_INPUT, ca.OP_CONST)
        )
        nodes = graph.replay(
            _codes(ca)[operation],
            np.where(is_output, -1, target),
            np.where(is_constant, 0, np.where(is_input, second, first)),
            np.where(is_constant | is_input | is_output, 0, second),
            np.where(is_constant, numbers, 0.0),
            inputs,
        )
        ends = np.cumsum([0, *self.sizes])
        flat = np.zeros(ends[-1], np.int32)
        flat[ends[target[is_output]] + second[is_output]] = nodes[is_output]
        return [flat[begin:end] for begin, end in pairwise(ends)]


def translate(
    ca: Any, graph: "core.Graph", inputs: Any, input_nodes: Any, outputs: list[Any]
) -> list[Any] | None:
    """The nodes of each of the dense columns `outputs`, or None if the graph cannot hold them all."""
    program = as_program(ca, ca.Function("outputs", [inputs], outputs))
    return None if program is None else program.replay(ca, graph, input_nodes)


def as_program(ca: Any, function: Any) -> Program | None:
    """None for a function that calls another, such as an integrator, or that cannot be expanded to SX."""
    sizes = [function.numel_out(index) for index in range(function.n_out())]
    if not function.is_a("SXFunction") and (function := expanded(function)) is None:
        return None
    if function.find_functions(0):
        return None
    steps = _serialised_steps(ca, function)
    if steps is None:
        steps = _steps(ca, function, range(function.n_instructions()))
    used = np.bincount(steps[:, 0]).nonzero()[0]
    if (_codes(ca)[used] < 0).any():
        return None
    return Program(steps, sizes, not truth_values(ca).isdisjoint(used.tolist()))


@cache
def _codes(ca: Any) -> NDArray[np.int32]:
    """For each of CasADi's operations the graph's, or −1."""
    codes = np.full(1 + max(getattr(ca, name) for name in dir(ca) if name.startswith("OP_")), -1, np.int32)
    for theirs, ours in _OPERATIONS.items():
        codes[getattr(ca, f"OP_{theirs}")] = core.OPERATIONS[ours]
    return codes


def _steps(ca: Any, function: Any, chosen: Any) -> NDArray[np.int32]:
    """Some instructions, through CasADi's public interface."""
    steps = np.zeros((len(chosen), 4), np.int32)
    for step, k in zip(steps, chosen, strict=True):
        operation, written = function.instruction_id(k), function.instruction_output(k)
        step[:2] = operation, written[0]
        if operation == ca.OP_CONST:
            step[2:].view(np.float64)[0] = function.instruction_constant(k)
        else:
            read = function.instruction_input(k)
            step[2:] = read[0], written[1] if operation == ca.OP_OUTPUT else read[-1]
    return steps


def _serialised_steps(ca: Any, function: Any) -> NDArray[np.int32] | None:
    """All instructions at once, which is several times as fast; or None if they are not where expected.

    A serialised function holds them as one table, with two letters for each byte. CasADi does not promise
    that, so the table counts only if it agrees with the public interface at its ends and between them.
    """
    count = function.n_instructions()
    if count <= _SAMPLES:
        return None
    chosen = [k * (count - 1) // (_SAMPLES - 1) for k in range(_SAMPLES)]
    samples = _steps(ca, function, chosen)
    halves = np.frombuffer(function.serialize().encode("ascii"), np.uint8) - np.uint8(ord("a"))
    data = (halves[:-1:2] | (halves[1::2] << 4)).tobytes()
    start = data.rfind(samples[-1].tobytes()) - (count - 1) * samples[-1].nbytes
    if start < 0:
        return None
    steps = np.frombuffer(data, np.int32, 4 * count, start).reshape(count, 4).copy()
    return steps if np.array_equal(steps[chosen], samples) else None
