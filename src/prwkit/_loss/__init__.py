"""The distance as a PyTorch loss."""

from ._loss import WarmStart, prw_loss  # pickles of release 0.1 look for them here

__all__ = ["WarmStart", "prw_loss"]
