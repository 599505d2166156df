"""Entropic transport between adaptive cells of points, in time linear in the points."""
