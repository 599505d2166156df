"""Transport that is smoothed by any `Regularizer`, by Newton steps on its dual."""
