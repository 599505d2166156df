"""The sizes up to which prwkit does work that grows faster than the data. docs/limits.md explains each."""

DENSE_PAIRS = 25_000_000  # n · m, up to which a call may visit every pair of points unasked: a few seconds
DENSE_POINTS = 30_000  # n + m, up to which the simplex on all those pairs is as quick
FAR_GAP = 8.0  # a row that both clouds share is set aside at this many times the radius of the others
