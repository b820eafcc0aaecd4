"""What the front ends for CasADi, Pyomo and .nl files share: rows between limits, on the model graph."""
