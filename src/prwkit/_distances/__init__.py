"""`prw`, `srw` and `wasserstein`, their results, and results on disk."""
