"""Coordinates in which both clouds have one mean and one covariance. That keeps the optimal plans for the squared cost,
and leaves only short moves, which the coarse levels foresee well.
"""

from __future__ import annotations

import numpy as np

from ..bures import BuresPreconditioner
from ..clouds import ProjectedClouds

_LINEAR_SHARE = 1e-5  # of the spread. Where an affine map explains less cost, new coordinates would round it away
_FAR = 10.0  # times the deviation of nine points in ten, along an axis
_SAMPLE = 64  # points of each cloud, from which that deviation is judged


class Aligned:
    """For a stack of problems. The map is fitted on the bulk, since a far row would stretch the rest into needles."""

    def __init__(self, clouds: ProjectedClouds) -> None:
        x, y, a, b = clouds.x, clouds.y, clouds.a, clouds.b
        means, centred, maps = _fitted(x, y, a, b)
        spread = _spreads(centred)
        affine_cost = spread - _spreads(maps.apply(centred)) + np.sum((means[0] - means[1]) ** 2, axis=(1, 2))

        x_is_near, y_is_near = _bulk(x, y)
        if not (x_is_near.all() and y_is_near.all()):
            means, centred, maps = _fitted(x, y, _within(a, x_is_near), _within(b, y_is_near))
            spread = np.maximum(spread, _spreads(maps.apply(ProjectedClouds(centred.x, centred.y, a, b))))

        pays = (affine_cost > _LINEAR_SHARE * spread)[:, None, None]
        self._x_mean, self._y_mean = means * pays
        self._maps = BuresPreconditioner(*(np.where(pays, each, np.eye(clouds.k)) for each in maps))
        self._centred = ProjectedClouds(x - self._x_mean, y - self._y_mean, a, b)
        self.clouds = self._maps.apply(self._centred)

    def potential(self, at_y: np.ndarray) -> np.ndarray:
        """In the caller's coordinates."""
        shift_term = 2 * (self._centred.y @ (self._y_mean - self._x_mean).mT)[..., 0]
        return self._maps.potential(self._centred, at_y) + shift_term


def _fitted(
    x: np.ndarray, y: np.ndarray, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, ProjectedClouds, BuresPreconditioner]:
    means = np.stack([a[..., None, :] @ x, b[..., None, :] @ y])
    centred = ProjectedClouds(x - means[0], y - means[1], a, b)
    return means, centred, BuresPreconditioner.fit(centred, 0.0)


def _spreads(clouds: ProjectedClouds) -> np.ndarray:
    return np.sum(clouds.a @ clouds.x**2 + clouds.b @ clouds.y**2, axis=-1)


def _bulk(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Which points of each cloud are not far from its median. One limit serves both, so that they are cut alike."""
    offsets = []
    limit = np.zeros(1)
    for points in (x, y):
        some = slice(None, None, 1 + points.shape[1] // _SAMPLE)
        count = points[:, some].shape[1]
        offsets.append(np.abs(points - np.sort(points[:, some], axis=1)[:, count // 2, None]))
        limit = np.maximum(limit, _FAR * np.sort(offsets[-1][:, some], axis=1)[:, 9 * count // 10, None])
    return [(each <= limit).all(axis=2) for each in offsets]


def _within(weights: np.ndarray, is_near: np.ndarray) -> np.ndarray:
    """The weights of the bulk. If that holds less than half of the mass, it is no bulk, and all points count."""
    kept = weights * is_near
    mass = kept.sum(axis=1, keepdims=True)
    return np.where(mass >= 0.5, kept / np.maximum(mass, 0.5), weights)
