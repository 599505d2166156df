"""The sizes up to which prwkit does work that grows faster than the data. docs/limits.md explains each."""

DENSE_PAIRS = 25_000_000  # n · m, up to which a call may visit every pair of points unasked: a few seconds
DENSE_POINTS = 30_000  # n + m, up to which the simplex on all those pairs is as quick
MULTISCALE_DIMENSIONS = 5  # up to which large exact solves go from coarse to fine, in linear memory
QUICK_MULTISCALE = 40_000  # (n + m)(k − 1), up to which such a solve takes a few seconds
MULTISCALE_POINTS = 1_000_000  # n + m, beyond which even such a solve is refused. At this size it takes five minutes
FAR_GAP = 8.0  # a row that both clouds share is set aside at this many times the radius of the others
