"""`python -m socmpcc` is the command `socmpcc`."""

import sys

from ._command import main

if __name__ == "__main__":
    sys.exit(main())
