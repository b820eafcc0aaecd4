"""The files through which AMPL, JuMP and Pyomo call a solver."""
