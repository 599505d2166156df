"""The distance as a PyTorch loss."""

# Pickles of release 0.1 look for these here.
from .loss import prw_loss
from .warm_start import WarmStart

__all__ = ["WarmStart", "prw_loss"]
