"""The paper's examples, and a sparse relative of Example 4.5 that can be made as large as wanted.

The examples are from Liang, Zhu, Zhang, Lin and Zhu, "Augmented Lagrangian Method for Mathematical Programs
with Second-Order Cone Complementarity Constraints", section 4.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ._matrices import MatrixCase, Rows

LAYOUTS = ("one", "threes", "ones")
_CONTROLS = 10  # the length of x in Example 4.5, and the number of rows of its A
_TOLERANCE = 1e-8


def _rows(A: Any, b: Any) -> Rows:
    return Rows(np.array(A, dtype=float), np.array(b, dtype=float))


def _small(name: str, solution: list[float], q: list[float], G: Rows, H: Rows, **more: Any) -> MatrixCase:
    # The paper gives no start for these.
    start, known = np.ones(len(q)), np.array(solution, dtype=float)
    case = MatrixCase(
        name=name, x0=start, q=np.array(q, dtype=float), G=G, H=H, cones=[G.b.size], solution=known, **more
    )
    case.tolerance, case.best_known = _TOLERANCE, case.objective(known)
    return case


def examples() -> list[MatrixCase]:
    """Examples 4.1 to 4.4, each with its `solution`, started from all ones."""
    return [
        _small(
            "4.1",
            solution=[0, 0],
            P=np.diag([0.0, 2.0]),
            q=[-1, 0],
            G=_rows([[0, 1], [1, 0]], [1, 1]),
            H=_rows([[0, 1], [1, 0]], [0, 0]),
        ),
        _small(
            "4.2",
            solution=[0, 0, 0],
            P=2 * np.eye(3),
            q=[0, 0, 0],
            G=_rows(np.diag([-1, 1, 1]), [1, 1, 0]),
            H=_rows(np.eye(3), [1, -1, 0]),
        ),
        _small(
            "4.3",
            solution=[1, 0, 1],
            q=[2, 0, -3],
            G=_rows([[1, 0, 0], [1, -1, -2], [0, 0, 1]], [1, 1, -3]),
            H=_rows(np.eye(3), [0, 0, 0]),
        ),
        _small(
            "4.4",
            solution=[0, 0, 0],
            q=[1, 1, -1],
            ineq=_rows([[0, 1, 0], [0, 0, 1]], [0, 0]),
            G=_rows([[1, 0, -1], [0, -1, 0]], [1, -1]),
            H=_rows([[0, 1, 0], [2, 0, 0]], [0, 0]),
        ),
    ]


def cone_sizes(m: int, layout: str) -> list[int]:
    """One cone, size-3 cones and one for the remainder, or size-1 cones."""
    if layout not in LAYOUTS:
        raise ValueError(f"layout is {layout!r}, but must be one of {', '.join(LAYOUTS)}")
    size = {"one": m, "threes": 3, "ones": 1}[layout]
    return [size] * (m // size) + ([m % size] if m % size else [])


def example_45(m: int, layout: str = "one", seed: int = 0) -> MatrixCase:
    """`min ‖x‖² + ‖y‖²` with `A x <= b`, `z = N x + M y + q` and `K ∋ y ⊥ z ∈ K`, in variables (x, y, z).

    `.problem()` gives matrices; `.problem("jacobians")` and `.problem("matrix-free")` give callbacks.
    """
    rng = np.random.default_rng(seed)
    A, b = rng.uniform(-1, 1, (_CONTROLS, _CONTROLS)), rng.uniform(0, 1, _CONTROLS)
    N, root = rng.uniform(-1, 1, (m, _CONTROLS)), rng.uniform(-1, 1, (m, m))
    M = root @ root.T + 0.01 * np.eye(m)
    y, z = rng.uniform(-1, 1, (2, m))
    n = _CONTROLS + 2 * m
    return MatrixCase(
        name=f"m{m}-{layout}-{seed}",
        x0=np.concatenate([np.zeros(_CONTROLS), y, z]),
        tolerance=_TOLERANCE,
        P=np.diag(np.repeat([2.0, 0.0], [_CONTROLS + m, m])),
        q=np.zeros(n),
        ineq=Rows(np.hstack([A, np.zeros((_CONTROLS, 2 * m))]), -b),
        eq=Rows(np.hstack([N, M, -np.eye(m)]), z - M @ y),
        G=Rows(np.eye(m, n, _CONTROLS), np.zeros(m)),
        H=Rows(np.eye(m, n, _CONTROLS + m), np.zeros(m)),
        cones=cone_sizes(m, layout),
    )


def banded(cones: int, size: int = 3, seed: int = 0) -> MatrixCase:
    """`min ‖x‖² + ‖y‖²` with `K ∋ y ⊥ N x + M y + q ∈ K`, sparse, for `cones` cones of one `size`.

    M is positive definite with 9 diagonals. Each control acts on 30 consecutive rows: ten size-3 cones.
    """
    rng = np.random.default_rng(seed)
    m = cones * size
    offsets = range(min(m, 5))
    root = sp.diags([rng.uniform(-1, 1, m - k) for k in offsets], offsets, format="csr")
    M = root @ root.T + 0.1 * sp.identity(m)
    N = sp.csr_array((rng.uniform(-1, 1, m), (np.arange(m), np.arange(m) // 30)))
    n = N.shape[1] + m
    return MatrixCase(
        name=f"banded-{cones}x{size}",
        x0=np.zeros(n),
        tolerance=_TOLERANCE,
        P=2 * sp.identity(n, format="csr"),
        q=np.zeros(n),
        G=Rows(sp.eye(m, n, N.shape[1], format="csr"), np.zeros(m)),
        H=Rows(sp.hstack([N, M], format="csr"), rng.uniform(-1, 1, m)),
        cones=[size] * cones,
    )
