"""Which of a zfit Space's observables is the cosine and which the charge, and how each is read."""

from __future__ import annotations

from functools import partial

import numpy as np
import tensorflow as tf
import zfit
from tensorflow import Tensor
from zfit import Space

from .._model.common import Array, warn
from .._model.uhi.names import charge_likeness
from .formula import as_tensor


def roles(obs: Space) -> tuple[str, str | None]:
    """Return the names of the cosine and of the charge, if there is one.

    The charge comes second, unless the limits or else the names say otherwise.
    """
    if not isinstance(obs, zfit.Space) or not obs.has_limits or obs.n_obs > 2:
        raise ValueError(f"obs must be a zfit.Space with limits, in one or two dimensions: {obs!r}")
    if obs.n_obs == 1:
        return obs.obs[0], None
    hint = {name: charge_likeness(name) for name in obs.obs}
    candidates = [name for name in reversed(obs.obs) if bounds(obs, name) == (-1, 1)]
    charge = max(candidates, key=hint.__getitem__, default=None)
    # If the names contradict the limits, either reading would be a guess.
    if charge is None or hint[charge] < max(hint.values()):
        raise ValueError("the charge's Space must have the limits (-1, 1)")
    return next(name for name in obs.obs if name != charge), charge


def bounds(space: Space, name: str) -> tuple[Tensor, Tensor]:
    """Return one observable's limits: floats if they are known, and else tensors."""
    index = space.obs.index(name)
    return _limit(space.lower, index), _limit(space.upper, index)


def _limit(corner: Tensor, index: int) -> Tensor:
    known = tf.get_static_value(corner) if tf.is_tensor(corner) else corner
    if known is None:
        return tf.reshape(corner, [-1])[index]
    return float(np.ravel(known)[index])


def charge_signs(data: zfit.Data, name: str, *, check: bool) -> Tensor:
    """Return each event's C. A 0 counts as -1, as in a 0/1 coding; ``check`` warns of others."""
    tags = as_tensor(data[name])
    weights = data.weights if data.has_weights else as_tensor(1.0)

    def look_closer() -> tuple[()]:
        # A graph must warn when it runs, since a sampler's events change under it.
        if tf.executing_eagerly():
            _warn_of_untagged(name, np.asarray(tags), np.asarray(weights))
        else:
            tf.numpy_function(partial(_warn_of_untagged, name), [tags, weights], [])
        return ()

    if check:
        suspect = (tf.reduce_min(tags) < 0) & tf.reduce_any(tf.equal(tags, 0))
        tf.cond(suspect, look_closer, lambda: ())
    return tf.where(tags > 0, as_tensor(1.0), as_tensor(-1.0))


def _warn_of_untagged(name: str, tags: Array, weights: Array) -> None:
    tags = tags[np.broadcast_to(weights != 0, tags.shape)]
    zeros = tags == 0
    if not (zeros.any() and tags.min() < 0):
        return
    # A grid for a plot or an integral passes through 0 too, but as one value among many.
    if zeros.mean() > 0.1 or np.ptp(abs(tags[~zeros])) == 0:
        warn(
            f"{name} holds both 0 and negative values, like tags -1, 0 and +1. A 0 counts as -1, "
            "so untagged events dilute the asymmetry: if half have no tag, it is halved. Leave "
            "them out, or give them a PDF of their own"
        )
