"""The iteration: steps of the moments, and Newton's steps to finish and to confirm the minimum.

A step of the moments solves (Σ w h hᵀ) δθ = Σ w h - ∂N, which is the paper's eq. 12 for any number
of parameters. Its matrix is the Hessian only if the model fits. If it does not, the steps crawl,
and look converged before they are. So the true Hessian always has the last word.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ..._model.common import Array, Mask
from .likelihood import Likelihood, Sums

#: After so many steps the moments have crawled, and each further step takes the true Hessian.
_MOMENT_STEPS = 10
#: A direction is flat if its curvature is below this share of the single parameters'.
_LEAST_CURVATURE = 1e-7
FLAT = "the loss is flat in some direction"
NOT_FINITE = "the log-likelihood is not finite at the start"


class Outcome(NamedTuple):
    """Where the steps have ended."""

    x: Array
    loss: float
    steps: int
    #: Why this is no minimum, or ``None`` if it is one.
    failure: str | None
    #: Of a minimum: the last sums, with the true Hessian; which parameters press against a limit;
    #: and the estimated distance, as the fall of the loss that the last step promised.
    sums: Sums | None = None
    held: Mask | None = None
    distance: float = math.nan


class _Step(NamedTuple):
    """The way to the lowest point of a parabola, which has the loss's gradient and this matrix."""

    matrix: Array
    move: Array
    #: How far the parabola falls on that way.
    gain: float
    #: Whether it rises in every direction that is not held at a limit.
    firm: bool


class _Point:
    """A point with its sums, and the room that each parameter has from there."""

    def __init__(self, x: Array, loss: float, sums: Sums, low: Array, high: Array) -> None:
        if not (np.isfinite(sums.absolute).all() and np.isfinite(sums.hessian).all()):
            raise _NoMinimumError("the loss has no finite derivatives")
        self.x = x
        self.loss = loss
        self.sums = sums
        error = abs(sums.absolute.diagonal()) ** -0.5
        down, up = x - low, high - x
        self.held = (np.where(sums.gradient > 0, down, up) < 1e-6 * error) & np.isfinite(error)
        # A yield that jumps to 0 takes all its shape's derivatives along. So a step goes only most
        # of the way to a limit, unless that is less than an error away.
        self._room = np.array([-down, up]) * np.where([down, up] > error, 0.9, 1.0)
        self.moments = self.step(sums.moments)
        if not self.moments.firm:  # Negative weights can do that.
            self.moments = self.step(sums.absolute)._replace(firm=False)

    def step(self, matrix: Array) -> _Step:
        """Return the step for this matrix, within the room."""
        move = np.zeros(len(self.x))
        free = np.flatnonzero(~self.held)
        if not len(free):
            return _Step(matrix, move, 0.0, firm=True)
        scale = np.sqrt(abs(matrix.diagonal()[free]))
        scale[scale == 0] = 1
        curvatures, directions = np.linalg.eigh(matrix[np.ix_(free, free)] / np.outer(scale, scale))
        firm = curvatures > _LEAST_CURVATURE
        # The parabola is |root·move - target|²/2 plus a constant. A flat direction is made stiff.
        roots = np.sqrt(np.where(firm, curvatures, 1.0))
        root = roots[:, None] * directions.T
        target = -(directions.T @ (self.sums.gradient[free] / scale)) / roots
        scaled = directions @ (target / roots)
        down, up = self._room[:, free] * scale
        if ((scaled < down) | (scaled > up)).any():
            scaled = lsq_linear(root, target, (down, up), method="bvls").x
        move[free] = scaled / scale
        reached = root @ scaled
        return _Step(matrix, move, float(reached @ (target - reached / 2)), bool(firm.all()))

    def has_errors_of(self, other: Array | None) -> bool:
        """Whether the Hessian gives errors within a tenth of another's, or else of the moments'.

        If not, it may still change much within the tolerance, as in a bent valley or on a shoulder
        of the loss. Newton's steps converge so fast that one more then tells.
        """
        free = np.ix_(~self.held, ~self.held)
        other = self.sums.moments if other is None else other
        try:
            own, theirs = (np.linalg.inv(m[free]).diagonal() for m in (self.sums.hessian, other))
        except np.linalg.LinAlgError:
            return False
        return bool((abs(theirs / own - 1) < 0.2).all())


class _NoMinimumError(Exception):
    """The steps cannot go on, for the reason given."""


class Descent:
    """The search for the minimum of a likelihood within limits.

    ``tolerance`` is how far the loss may be above its minimum.
    """

    def __init__(self, likelihood: Likelihood, low: Array, high: Array, tolerance: float) -> None:
        self._likelihood = likelihood
        self._low = low
        self._high = high
        self._tolerance = tolerance
        #: The largest curvature that each parameter has had.
        self._stiffness = np.zeros(len(low))

    def run(self, x: Array, max_steps: int) -> Outcome:
        """Step from this point until a minimum is confirmed, or cannot be."""
        x = np.clip(x, self._low, self._high)
        loss = self._likelihood(x)
        if loss == math.inf:
            # Minuit cannot start here either, so it gets the best finite point that can be found.
            lifted = self._lifted(x)
            found = Outcome(x, loss, 0, None) if lifted is None else self.run(lifted, max_steps)
            return Outcome(found.x, found.loss, found.steps, NOT_FINITE)
        # The true Hessian of the point before, once the steps have gone over to it.
        before = None
        try:
            for count in range(1, max_steps + 1):
                point = self._point(x, loss, self._likelihood.moments_at(x))
                early = before is None and count <= _MOMENT_STEPS
                far = point.moments.gain >= self._tolerance
                lower = self._lower(point, point.moments) if early and far else None
                if lower is None:
                    point = self._point(x, loss, self._likelihood.with_hessian())
                    newton = point.step(point.sums.hessian)
                    close = self._is_close(point, newton)
                    if not (close and point.has_errors_of(before)):
                        lower = self._lower(point, newton) if newton.firm else None
                    if close and lower is None:
                        return self._finished(point, newton, count)
                    lower = lower or self._lower(point, point.moments)
                    before = point.sums.hessian
                if lower is None:
                    raise _NoMinimumError("no step lowered the loss")
                x, loss = lower
        except _NoMinimumError as error:
            return Outcome(x, loss, count, str(error))
        return Outcome(x, loss, max_steps, f"the steps had not converged after {max_steps}")

    def _lifted(self, x: Array) -> Array | None:
        """Return a point nearby at which no rate is negative, if there is one."""
        datasets = self._likelihood.datasets
        for _ in range(20):
            if not any((dataset.rate(x) < 0).any() for dataset in datasets):
                return x if self._likelihood(x) < math.inf else None
            sums = Likelihood([dataset.lifting(x) for dataset in datasets], []).moments_at(x)
            if not np.isfinite(sums.absolute).all():
                break
            move = _Point(x, math.inf, sums, self._low, self._high).step(sums.spread).move
            x = np.clip(x + move, self._low, self._high)
        return None

    def _point(self, x: Array, loss: float, sums: Sums) -> _Point:
        self._stiffness = np.fmax(self._stiffness, sums.absolute.diagonal())
        return _Point(x, loss, sums, self._low, self._high)

    def _is_close(self, point: _Point, newton: _Step) -> bool:
        if point.moments.gain >= self._tolerance:
            return False
        if not point.moments.firm:
            raise _NoMinimumError(FLAT)
        if not newton.firm:
            raise _NoMinimumError("the steps ended where the loss has no minimum")
        return newton.gain < self._tolerance

    def _finished(self, point: _Point, newton: _Step, count: int) -> Outcome:
        """The last step costs one value of the loss, and makes the distance far smaller."""
        x, loss = min(self._moved(point, newton.move), (point.x, point.loss), key=lambda at: at[1])
        return Outcome(x, loss, count, None, point.sums, point.held, newton.gain)

    def _moved(self, point: _Point, move: Array) -> tuple[Array, float]:
        x = np.clip(point.x + move, self._low, self._high)
        return x, self._likelihood(x)

    def _lower(self, point: _Point, step: _Step) -> tuple[Array, float] | None:
        """Return a point with a lower loss: at the end of this step, or of a shorter one."""
        for move in self._shortened(point, step):
            x, loss = self._moved(point, move)
            promised = -point.sums.gradient @ move
            if point.loss - loss > 0.2 * promised:
                break
        else:
            return None
        # Far from the minimum the moments overrate the curvature, and their steps are too short.
        while point.loss - loss > 0.7 * promised:
            move, promised = 2 * move, 2 * promised
            inside = ((self._low <= point.x + move) & (point.x + move <= self._high)).all()
            if not (inside and (further := self._moved(point, move))[1] < loss):
                break
            x, loss = further
        return x, loss

    def _shortened(self, point: _Point, step: _Step) -> Iterator[Array]:
        """Yield a step's move, and then ever shorter ones, by Levenberg and Marquardt's damping.

        Merely halving would keep the direction. That is often the one which the events hardly
        measure, such as that of a tail's power, and the parameter would run away.
        """
        yield step.move
        length = self._stiffness @ step.move**2
        for damping in 3.0 ** np.arange(-8, 9):
            move = point.step(step.matrix + np.diag(damping * self._stiffness)).move
            if (shorter := self._stiffness @ move**2) < 0.4 * length:
                length = shorter
                yield move
