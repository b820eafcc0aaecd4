"""Bilevel models as users write them in CVXPY. Run `python -m bench.written --help`."""

import os

os.environ.setdefault("RAYON_NUM_THREADS", "1")  # the threads of Clarabel and Moreau
