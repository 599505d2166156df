"""Transport that is smoothed by entropy, between all the points."""
