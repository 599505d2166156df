"""Matrices of distances, and the cache of their pairs."""
