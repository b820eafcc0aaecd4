# The part of the compiled core that serves AMPL's files.
