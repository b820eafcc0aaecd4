# The part of the compiled core that serves the derivatives of a solution.
