"""Bilevel problems with convex followers, through the followers' optimality conditions.

A front end turns CasADi's or CVXPY's expressions into players on a graph. All else is common to both.
"""
