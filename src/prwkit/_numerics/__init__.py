"""Numerics that several parts share. Nothing here depends on a part, a run or a result."""
