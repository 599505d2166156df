"""The sizes up to which prwkit does work that grows faster than the data. docs/limits.md explains each."""

DENSE_PAIRS = 25_000_000  # n · m, up to which a call may visit every pair of points unasked: a few seconds
DENSE_POINTS = 30_000  # n + m, up to which the simplex on all those pairs is as quick
LINEAR_DIMENSIONS = 10  # up to which exact solves go from coarse to fine, in linear memory. Beyond, a matrix is faster
QUICK_COMPILED = {2: 100_000, 3: 30_000, 4: 16_000, 5: 12_000}  # n + m by k, up to which that takes a few seconds
COMPILED_POINTS = 2_000_000  # n + m, beyond which even such a solve is refused. At this size it takes minutes
COMPILED_PAIRS = 50_000**2  # n · m, likewise, for the k beyond QUICK_COMPILED, where cells rule out few of the pairs
FAR_GAP = 8.0  # a row that both clouds share is set aside at this many times the radius of the others
