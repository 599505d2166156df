"""A scikit-learn transformer."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from ._distances.prw import prw
from ._tools.multiclass import Separation, separate
from ._utils.backend import Array, asarray_like, cast, device, indices_like, is_array, namespace, to_host, widest_float
from ._utils.extras import missing_extra
from ._utils.frames import column_keys
from ._utils.modes import eager
from ._utils.settings import check_count
from ._utils.validation import as_numbers, check_seed, result_dtype
from .interfaces import Method

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise missing_extra("prwkit.estimator", "scikit-learn", "sklearn") from error

__all__ = ["PRWProjection"]


class PRWProjection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Projects on the subspace in which the labelled classes differ most.

    For two classes that is the subspace of `prw`. For more, it maximises the mean of the squared Wasserstein distances
    between each two classes, weighted by the product of their sizes.
    Unlike linear discriminant analysis, it sees differences of spread and shape as well as of means. Tensors stay
    tensors if scikit-learn's `array_api_dispatch` is on; otherwise scikit-learn turns them into NumPy arrays.

    Parameters
    ----------
    n_components : int
        The k of `prw`.
    method : str or Method
        As for `prw`. With more than two classes it finds starts on pairs of classes, and its parts then climb the mean.
    n_starts : int, optional
        The number of starts. More can find a higher value.
    random_state : int, RandomState or None
        The `seed` of `prw`.
    max_features : int, optional
        The most columns that the subspace may use.

    Attributes
    ----------
    components_ : array, n_components × n_features
        The directions, as orthonormal rows.
    mean_ : array, n_features
        The mean of the training points, which `transform` subtracts.
    classes_ : ndarray
        The labels.
    distance_ : float
        The PRW distance between two classes, or the root of that weighted mean.
    exact_ : bool
        False if that distance is an estimate, as it is for more than 50 classes.

    Examples
    --------
    >>> import numpy as np, prwkit
    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from sklearn.pipeline import make_pipeline
    >>> X, y = np.vstack(prwkit.datasets.fragmented_hypercube(100, 30)), np.repeat(["whole", "split"], 100)
    >>> make_pipeline(PRWProjection(2), KNeighborsClassifier()).fit(X[::2], y[::2]).score(X[1::2], y[1::2])
    1.0
    """

    max_features: int | None = None  # for estimators that were pickled without it

    def __init__(
        self,
        n_components: int = 2,
        *,
        method: str | Method = "auto",
        n_starts: int | None = None,
        random_state: Any = 0,
        max_features: int | None = None,
    ) -> None:
        self.max_features = max_features
        self.n_components = n_components
        self.method = method
        self.n_starts = n_starts
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Find the subspace. y holds a label for each row of X."""
        check_count("n_components", self.n_components)
        _require_quantities(X)
        X, y = validate_data(self, X, y, ensure_min_samples=2)
        labels = to_host(y) if is_array(y) else np.asarray(y)
        check_classification_targets(labels)
        classes = np.unique(labels)
        if len(classes) < 2:
            raise ValueError("y must hold at least two classes; it has 1 class. Add rows of another.")
        if self.n_components > X.shape[1]:
            raise ValueError(f"n_components={self.n_components} must be at most n_features={X.shape[1]}.")
        xp = namespace(X)
        groups = [xp.take(X, indices_like(np.flatnonzero(labels == label), X), axis=0) for label in classes]
        options: dict[str, Any] = {"method": self.method, "n_starts": self.n_starts, "max_features": self.max_features}
        if len(groups) == 2:
            result = prw(*groups, k=self.n_components, seed=self.random_state, **options)
            found = Separation(result.U, result.value, result.exact)
        else:
            found = separate(groups, self.n_components, options, check_seed(self.random_state))

        dtype = result_dtype(X)
        self.classes_ = classes
        self.components_ = cast(found.U, dtype).T
        self.mean_ = cast(xp.mean(cast(X, widest_float(X)), axis=0), dtype)
        self.distance_ = found.value**0.5
        self.exact_ = found.exact
        self._n_features_out = self.n_components
        return self

    @eager
    def transform(self, X: Any) -> Array:
        """The coordinates of X in the subspace."""
        check_is_fitted(self)
        _require_quantities(X)
        X = validate_data(self, X, reset=False)
        dtype = result_dtype(X)  # at least float32, since centring in float16 would round small differences away
        mean, components = (_moved(each, X, dtype) for each in (self.mean_, self.components_))
        return (cast(X, dtype) - mean) @ components.T

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _moved(array: Array, like: Array, dtype: Any) -> Array:
    """In the library and on the device of `like`, which need not be those of the fit."""
    is_there = namespace(array) is namespace(like) and device(array) == device(like)
    return cast(array, dtype) if is_there else asarray_like(to_host(array), like, dtype)


def _require_quantities(X: Any) -> None:
    """scikit-learn would drop a mask, and take categories and ids for numbers."""
    if np.ma.is_masked(X) or column_keys(X):
        as_numbers(X, "X", np.empty(0))
