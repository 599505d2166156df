import threading as _threading
from types import SimpleNamespace as _SimpleNamespace

import numpy as _np

from . import _counts, _offer, _only

_state = _threading.local()


def _as_cusolver(name):
    """A failure gives NaN, unless cupyx.errstate asks for an error. The matrices that an SVD loops over are counted."""

    def factorise(matrix, *others, **options):
        if name == "svd" and matrix.ndim > 2 and max(matrix.shape[-2:]) > 32:
            _counts["looped_svds"] += int(_np.prod(matrix.shape[:-2]))
        function = getattr(_np.linalg, name)
        try:
            return function(matrix, *others, **options)
        except _np.linalg.LinAlgError:
            if getattr(_state, "errors", "ignore") == "raise":
                raise
        found = function(_np.zeros_like(matrix) + _np.eye(*matrix.shape[-2:], dtype=matrix.dtype), *others, **options)
        return tuple(_np.nan * each for each in found) if isinstance(found, tuple) else _np.nan * found

    return factorise


_FACTORISATIONS = ["cholesky", "eigh", "eigvalsh", "inv", "qr", "solve", "svd"]
_cusolver = _SimpleNamespace(**{name: _as_cusolver(name) for name in _FACTORISATIONS})
_offer(_cusolver, "cholesky eigh eigvalsh inv qr svd", _only, 1, globals())
_offer(_cusolver, "solve", _only, 2, globals())
_offer(_np.linalg, "det matrix_rank norm pinv slogdet", _only, 1, globals())
_offer(_np.linalg, "lstsq", _only, 2, globals())
