"""Plain nonlinear programs in AMPL's format, as CasADi reads them."""

from pathlib import Path

import numpy as np

from ._serialised import SerialisedCase


def read(path: Path, name: str, best_known: float | None) -> SerialisedCase:
    """The problem in one `.nl` file. A maximisation is negated."""
    import casadi as ca

    model = ca.NlpBuilder()
    model.import_nl(str(path))
    x, no_pairs = ca.vertcat(*model.x), ca.MX(0, 1)
    rows = (model.f, ca.vertcat(no_pairs, *model.g), no_pairs, no_pairs)
    limits = {
        "lbw": model.x_lb,
        "ubw": model.x_ub,
        "lbg": model.g_lb,
        "ubg": model.g_ub,
        "lbH": [],
        "ubH": [],
    }
    return SerialisedCase(
        name=name,
        x0=np.array(model.x_init, dtype=float),
        best_known=best_known,
        functions=tuple(ca.Function(key, [x], [row]).expand() for key, row in zip("fgGH", rows, strict=True)),
        parameters=(),
        limits={key: np.array(values, dtype=float) for key, values in limits.items()},
    )
