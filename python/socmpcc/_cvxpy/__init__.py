"""Translates CVXPY's expressions into nodes of a graph. It imports CVXPY."""
