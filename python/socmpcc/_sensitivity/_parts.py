"""Between the parts of a problem as its user stated them, and the rows that the core differentiates."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._problem._arrays import Matrix, Vector
from .._problem._blocks import Affine
from .._problem._problem import Problem
from .._problem._standard_form import StandardForm
from ._local import Local

BOX_PARTS = ("box.F", "box.on", "box.lower", "box.upper")


class Parts:
    """The parts are "ineq", "eq", "G", "H", "lower", "upper", and with a box the `BOX_PARTS`."""

    def __init__(self, problem: Problem, local: Local, form: StandardForm | None) -> None:
        self.problem, self.local = problem, local
        self.n = local.x.size if form is None else form.n
        self.x = local.x[: self.n]
        self._places, self._maps = local.places, {}
        if form is not None:
            own = {
                "eq": form.eq_rows,
                "G": form.cone_rows,
                "H": form.cone_rows,
                "lower": self.n,
                "upper": self.n,
            }
            self._places = local.places | {
                name: slice(local.places[name].start, local.places[name].start + size)
                for name, size in own.items()
            }
            self._maps = self._box_maps(form)

    def _box_maps(self, form: StandardForm) -> dict[str, Matrix]:
        """From each part of the box to all the rows. A limit acts as minus a change of what it holds."""
        layout = form.layout
        new = {"eq": layout.eq, "G": layout.G, "H": layout.H}
        rows = np.concatenate([np.arange(self._places[k].stop, self.local.places[k].stop) for k in new])
        shape = (self.local.rows, rows.size)
        place = sp.csr_array((np.ones(rows.size), (rows, np.arange(rows.size))), shape)
        F, on = (place @ sp.vstack([getattr(part, name) for part in new.values()]) for name in ("F", "on"))
        return {"box.F": F, "box.on": on, "box.lower": -on.maximum(0), "box.upper": -on.minimum(0)}

    def size(self, name: str) -> int:
        """The length of a part."""
        if name in self._maps:
            return int(self._maps[name].shape[1])
        return int(self._places[name].stop - self._places[name].start)

    def add(self, name: str, change: Vector, rows: Vector) -> None:
        """Add to `rows` what a change of this part does to them."""
        if name in self._maps:
            rows += self._maps[name] @ change
        else:
            rows[self._places[name]] += -change if name in ("lower", "upper") else change

    def take(self, name: str, rows: Vector) -> Vector:
        """The transpose of `add`."""
        if name in self._maps:
            return np.asarray(self._maps[name].T @ rows)
        part: Vector = rows[self._places[name]]
        return 0.0 - part if name in ("lower", "upper") else part.copy()

    def matrix(self, name: str) -> Matrix:
        """The matrix of a part, or None if it has none. Callbacks in a list give empty rows."""
        box = self.problem.box
        stated: Any = getattr(box, name[4:]) if name in BOX_PARTS else getattr(self.problem, name)
        blocks = stated if isinstance(stated, tuple) else (stated,)
        if not any(isinstance(block, Affine) for block in blocks):
            return None
        matrices = [
            block.A if isinstance(block, Affine) else sp.csr_array((block(self.x).size, self.n))
            for block in blocks
        ]
        if len(matrices) == 1:
            return matrices[0]
        if not any(map(sp.issparse, matrices)):
            return np.vstack(matrices)
        # All entries of a dense block count, its zeros too.
        patterns = [each if sp.issparse(each) else sp.csr_array(np.ones(each.shape)) for each in matrices]
        return sp.csr_array(sp.vstack(patterns))


def on_pattern(matrix: Matrix, *products: tuple[Vector, Vector]) -> Matrix:
    """The sum of the outer products, where `matrix` has entries."""
    if matrix is None:
        return None
    if not sp.issparse(matrix):
        left, right = (np.array(side) for side in zip(*products, strict=True))
        return left.T @ right
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    entries = sum(left[rows] * right[matrix.indices] for left, right in products)
    return sp.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
