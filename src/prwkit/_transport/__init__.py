"""Numerics of optimal transport that know nothing of U."""
