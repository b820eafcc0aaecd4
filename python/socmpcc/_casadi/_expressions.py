"""Checks and conversions of the expressions that a user passes."""

from typing import Any

from ._evaluation import has_calls


def as_column(ca: Any, x: Any, value: Any, name: str) -> Any:
    """`value` as a dense column of the same kind as `x`, in no symbols but those of `x`."""
    column = shaped(ca, type(x), value, name)
    function = ca.Function("check", [x], [column], {"allow_free": True})
    if free := function.get_free():
        raise ValueError(f"{name} depends on symbols that are not in x: {', '.join(free[:5])}")
    if _holds_comparison(ca, column) if type(x) is ca.SX else _returns_comparison(ca, function, 0):
        raise ValueError(f"{name} holds a comparison, but must hold numbers: give limits in lbg and ubg")
    return column


def shaped(ca: Any, kind: Any, value: Any, name: str) -> Any:
    """`value` as a dense column of SX or MX."""
    try:
        if isinstance(value, list | tuple):
            value = ca.vertcat(*value) if value else None
        column = value if type(value) is kind else kind(0, 1) if value is None else kind(value)
    except (NotImplementedError, TypeError):
        raise TypeError(f"{name} must be a {kind.__name__} like x, not {type(value).__name__}") from None
    if column.is_column() and column.is_dense():
        return column
    if min(column.shape) > 1:
        raise ValueError(f"{name} must be a vector, but has shape {column.shape}")
    return ca.densify(ca.vec(column))


def expanded(function: Any) -> Any:
    """The same function in SX, which evaluates several times faster, or None if CasADi cannot expand it."""
    try:
        return function.expand()
    except RuntimeError:
        return None


def graphs(function: Any) -> list[Any]:
    """The function and those that it calls, where their instructions can be read."""
    return [f for f in (function, *function.find_functions()) if f.is_a("SXFunction") or f.is_a("MXFunction")]


def truth_values(ca: Any) -> set[int]:
    """The operations whose value is 0 or 1."""
    return {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT}


def _holds_comparison(ca: Any, column: Any) -> bool:
    """Whether an entry of an SX vector is a truth value."""
    truths = truth_values(ca)
    for entry in column.nonzeros():
        operation = entry.op()
        if operation in truths:
            return True
        if operation < 0:  # an output of a call node, which counts the nonzeros of all outputs in one run
            called, index, output = entry.dep(0).which_function(), entry.which_output(), 0
            while index >= called.nnz_out(output):
                index, output = index - called.nnz_out(output), output + 1
            if _returns_comparison(ca, called, output, index):
                return True
    return False


def _returns_comparison(ca: Any, function: Any, output: int, entry: int | None = None) -> bool:
    """Whether an output of a function, or one entry of it, is a truth value."""
    if not function.is_a("SXFunction") and not function.is_a("MXFunction"):
        return False
    steps = range(function.n_instructions())
    if function.is_a("MXFunction"):
        if not _may_compare(ca, function):
            return False
        if (scalar := expanded(function)) is not None:
            return _returns_comparison(ca, scalar, output, entry)
        ends = (k for k in steps if function.instruction_id(k) == ca.OP_OUTPUT)
        nodes = (function.instruction_MX(k) for k in ends if function.instruction_output(k)[0] == output)
        return entry is None and any(_is_comparison(ca, node.dep(0)) for node in nodes)
    if has_calls(function):
        try:
            column = function.call(function.sx_in(), True, False)[output]
            return _holds_comparison(ca, column if entry is None else column.nz[entry])
        except RuntimeError:  # it may never be inlined
            pass
    truths, last = truth_values(ca), {}
    for k in steps:
        operation, target = function.instruction_id(k), function.instruction_output(k)
        if operation != ca.OP_OUTPUT:
            last.update(dict.fromkeys(target, operation))
            continue
        wanted = target[0] == output and entry in (None, target[1])
        if wanted and last[function.instruction_input(k)[0]] in truths:
            return True
    return False


def _may_compare(ca: Any, function: Any) -> bool:
    """Whether an MX function compares at all. This spares most functions an expansion."""
    truths = truth_values(ca)
    return any(f.instruction_id(k) in truths for f in graphs(function) for k in range(f.n_instructions()))


def _is_comparison(ca: Any, node: Any) -> bool:
    """Whether an MX node is a truth value, or merely arranges some."""
    if node.is_output() and node.dep(0).is_call():
        return _returns_comparison(ca, node.dep(0).which_function(), node.which_output())
    if node.op() in (ca.OP_VERTCAT, ca.OP_HORZCAT, ca.OP_RESHAPE, ca.OP_TRANSPOSE, ca.OP_PROJECT):
        return any(_is_comparison(ca, node.dep(index)) for index in range(node.n_dep()))
    if node.op() == ca.OP_GETNONZEROS:
        return bool(node.dep(0).op() in truth_values(ca))
    return bool(node.op() in truth_values(ca))
