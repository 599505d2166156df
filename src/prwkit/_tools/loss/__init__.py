"""The distance as a PyTorch loss."""
