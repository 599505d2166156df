"""Entropic transport between the nodes of a grid, or between adaptive cells, in time linear in the points."""
