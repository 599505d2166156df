import numpy as _np

from . import _offer, _only

_offer(_np.linalg, "eigh eigvalsh qr svd norm", _only, 1, globals())
_offer(_np.linalg, "solve lstsq", _only, 2, globals())
