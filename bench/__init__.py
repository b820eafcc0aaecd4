"""Benchmarks of socmpcc. Run them from the root of the checkout, as `python -m bench.run` and so on."""

import os

# Every comparison is on one thread. The libraries read these when they load, which is after this package.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
