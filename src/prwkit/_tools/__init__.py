"""Uses of the distance: matrices, the loss, tests, profiles, shares and comparisons."""
