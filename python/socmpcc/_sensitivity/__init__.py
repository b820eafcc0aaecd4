"""Derivatives of a solution in the data of its problem."""
