"""Repeated solves leak nothing, and sparse problems stay sparse."""

import gc
import weakref
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from support import known_problem, run_python

from socmpcc import solve

MAPS = Path("/proc/self/maps")
measures_memory = pytest.mark.skipif(
    not MAPS.exists() or "asan" in MAPS.read_text(),
    reason="resident memory is read from Linux's /proc, and means nothing under AddressSanitizer",
)
# Memory is measured in a fresh process, where a leak cannot hide in what earlier tests have freed.
PRELUDE = """
import gc, re
import numpy as np
import scipy.sparse as sp
from bench.problems.paper import banded
from socmpcc import solve
from support import Data, Map, assert_solved, known_problem

def kibibytes(field):
    gc.collect()
    with open("/proc/self/status") as status:
        return int(re.search(field + r":\\s*(\\d+)", status.read())[1])
"""
LOOP = """
data = known_problem()[0]
sparse, callbacks = data.problem("sparse"), data.problem("hessians")
x0, first = np.zeros(7), solve(sparse)

def ten_solves():
    solve(data.problem())
    solve(callbacks, x0, max_iter=1)
    solve(sparse, method="reference", max_iter=3)
    solve(sparse, callback=lambda record: True)
    solve(sparse, warm_start=first)
    solve(sparse, time_limit=0)
    solve(sparse)
    for error in (KeyboardInterrupt, ZeroDivisionError):
        def fail(_):
            raise error
        try:
            solve(sparse, callback=fail)
        except error:
            pass
    try:
        solve(data.problem("jacobians", watch=fail), x0)
    except ZeroDivisionError:
        pass

def usage_after_a_thousand():
    for _ in range(100):
        ten_solves()
        gc.collect(1)  # cycles that wait for a full collection would raise the peak
    return kibibytes("VmRSS"), sys.getallocatedblocks()

usage = [usage_after_a_thousand() for _ in range(12)]
print(*np.subtract(usage[-1], usage[1]))
"""
LARGE = {
    "one cone": "data = Data.of(banded(1, 20_000))",
    "small cones with a dense row and column": """
data = Data.of(banded(4000))
n, m = data.q.size, data.H.b.size
column = sp.csr_array((np.full(m, 0.01), (np.arange(m), np.zeros(m, int))), shape=(m, n))
data = data.but(H=Map(data.H.A + column, data.H.b), ineq=Map(sp.csr_array(np.ones((1, n))), -n))
""",
}


@measures_memory
def test_ten_thousand_solves_leak_nothing():
    kibibytes, objects = map(int, run_python(PRELUDE + LOOP).split())
    assert kibibytes < 256  # 26 bytes a solve, which is less than the smallest allocation
    assert objects < 500


@measures_memory
@pytest.mark.parametrize("name", LARGE)
def test_large_problems_are_solved_without_a_dense_matrix(name):
    solving = "assert_solved(data, solve(data.problem('sparse')))\nprint(kibibytes('VmHWM'))"
    peak = int(run_python(f"{PRELUDE}{LARGE[name]}\n{solving}"))
    assert peak < 400 * 1024  # a dense matrix of the smaller of these sizes takes 1,170 MiB


@pytest.mark.parametrize("error", [None, KeyboardInterrupt, ValueError])
def test_callbacks_and_their_arguments_are_released(error):
    references = []

    def run():
        def watch(x):
            references.append(weakref.ref(x))
            if error and len(references) == 40:
                raise error

        def callback(record):
            references.append(weakref.ref(record.x))

        references.extend([weakref.ref(watch), weakref.ref(callback)])
        with pytest.raises(error) if error else nullcontext():
            solve(known_problem()[0].problem("hessians", watch), np.zeros(7), callback=callback)

    run()
    gc.collect()
    assert len(references) >= 40
    assert not any(reference() is not None for reference in references)
