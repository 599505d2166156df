"""A compiled network simplex between point clouds, for the cost |x − y|ᵖ. Read it in this order:

tree.py        the simplex itself: a basis as a spanning tree, and one pivot
cells.py       coarse versions of a cloud, and how a basis between cells becomes one between their halves
pricing.py     the search among all n · m arcs for those that could enter
multiscale.py  the algorithm, from one cell a side down to the points
solve.py       what surrounds it in Python: warm starts, threads, Ctrl-C, and a second solve where rounding asks for one
aligned.py     coordinates in which the squared cost is quick to solve
matrix.py      how a solve begins where a matrix of costs takes the place of the points
compiler.py    how Numba is called
code_cache.py  where the compiled code is kept

Only `solve` and `matrix` may be imported from outside, since most of the others import Numba.
"""
