"""Checks the shapes of a batch. No value is looked at, since that would read from the device."""

from __future__ import annotations

from typing import Any

import torch

from ..._utils.backend import Array, widest_float


def as_batch(X: Array, Y: Array, a: Any, b: Any) -> tuple[Array, Array, Array | None, Array | None]:
    """All four with the axis of the batch in front. What all pairs share is expanded, and not copied."""
    for name, clouds in (("X", X), ("Y", Y)):
        if clouds.ndim not in (2, 3):
            raise ValueError(
                f"{name} has the shape {tuple(clouds.shape)}, but must be n × d, or B × n × d for a batch. "
                f"Join the axes of the batch with {name}.flatten(0, -3), or those of a point with {name}.flatten(2)."
            )
        if 0 in clouds.shape:
            raise ValueError(
                f"{name} is empty: its shape is {tuple(clouds.shape)}. Each axis needs at least one entry."
            )
        if clouds.is_complex() or clouds.layout != torch.strided:
            raise TypeError(f"{name} must be a dense tensor of real numbers. Convert it with .to_dense() or .float().")
    if X.shape[-1] != Y.shape[-1]:
        raise ValueError(
            f"X has {X.shape[-1]} columns but Y has {Y.shape[-1]}. Both need the same features on their last axis. "
            "For a batch of B × d × n, pass X.mT and Y.mT."
        )
    if X.device != Y.device:
        raise ValueError(f"X is on device {X.device} but Y is on {Y.device}. Move them to one device.")
    x_batch = X.shape[0] if X.ndim == 3 else 1
    y_batch = Y.shape[0] if Y.ndim == 3 else 1
    if x_batch != y_batch and x_batch != 1 and y_batch != 1:
        raise ValueError(f"X holds {x_batch} clouds but Y holds {y_batch}. Give as many, or a single cloud for all.")

    batch = max(x_batch, y_batch)
    X = X.expand(batch, -1, -1)
    Y = Y.expand(batch, -1, -1)
    return X, Y, _as_weights(a, "a", X, "X"), _as_weights(b, "b", Y, "Y")


def _as_weights(weights: Any, name: str, clouds: Array, clouds_name: str) -> Array | None:
    if weights is None:
        return None
    if not isinstance(weights, torch.Tensor):
        weights = torch.as_tensor(weights, device=clouds.device, dtype=widest_float(clouds))
    if weights.device != clouds.device:
        raise ValueError(f"{name} is on device {weights.device}. Move it to that of {clouds_name}, {clouds.device}.")
    batch, n, _ = clouds.shape
    if tuple(weights.shape) not in ((n,), (1, n), (batch, n)):
        hint = " To set the dimension, write k=..." if weights.ndim == 0 else ""
        raise ValueError(
            f"{name} must hold one weight for each row of {clouds_name}, in the shape {(batch, n)}, or {(n,)} for all "
            f"pairs; its shape is {tuple(weights.shape)}.{hint}"
        )
    return weights.expand(batch, n)
