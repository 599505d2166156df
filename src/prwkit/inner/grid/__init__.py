"""Entropic transport between the nodes of a grid, in time linear in the points."""
