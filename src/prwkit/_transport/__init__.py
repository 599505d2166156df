"""Numerics of optimal transport that know nothing of U: the simplex, the line, Sinkhorn's scaling, and cells."""
