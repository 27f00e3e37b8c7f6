"""S = R·x with R from simulated events, for all bins of a scan at once.

``R = Σ v·φ(measured)·b(true) / p_gen(true)`` over the selected events. φ belongs to an event's
measured bin and b to its true one, so solving also undoes the migration between bins.

Indices: i and I are measured bins, j and J their test functions, m a true bin, k an unknown, a one
of the generator's coefficients, and s and S the sums that measured those. The first test functions,
as many as a bin has unknowns, are solved. Any further ones are left to check the solution.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from .._checks.base import HARMLESS, alarm_at
from .._checks.beyond import BeyondCheck, Residuals
from .._model.arrays import name_for
from .._model.common import Array, Mask, NoEstimateError
from .._model.shapes import ratio
from .._results.sources import SIMULATION, STATISTICAL, Source
from . import solver
from .fits import Fit, SystemSums, allowing_for_the_fit
from .generator import Generated
from .simulated_sums import Fluctuations, Response
from .slopes import Slopes

#: With fewer effective simulated events for each unknown of a bin, its errors do not hold.
_EVENTS_PER_UNKNOWN = 50
_EVENTS_FOR_A_SLOPE = 10
#: The slopes make the system only a little nonlinear, so mostly three steps settle it.
_MOST_STEPS = 10


class Unfolding:
    """The sums of the data and of the simulation, and their solution."""

    def __init__(
        self,
        data: Sequence[SystemSums | None],
        response: Sequence[Response | None],
        n_unknowns: int,
    ) -> None:
        self.data = data
        self.response = response
        filled = {i: sums for i, sums in enumerate(response) if sums is not None}
        if not filled:
            raise _too_few()
        n_bins, n_functions, n_extended = next(iter(filled.values())).matrix.shape
        self.n_unknowns = n_unknowns
        self._with_slopes = np.zeros((n_bins, n_functions, n_bins, n_extended))
        #: R by i, j, m and k; and the numbers of its events by i and m.
        self.matrix = self._with_slopes[..., :n_unknowns]
        self.counts = np.zeros((n_bins, n_bins), dtype=np.intp)
        for i, sums in filled.items():
            self._with_slopes[i] = sums.matrix.swapaxes(0, 1)
            self.counts[i] = sums.counts
        #: The bins that the simulation can solve.
        possible = np.sum([sums.impossible for sums in filled.values()], axis=0) == 0
        self.usable = self._usable(possible)
        #: By m and i. A vetoed bin, in which nothing is measured, still sends events to others. It
        #: is taken to have the mean x of those, with these shares.
        pairs = zip(data, response, strict=True)
        vetoed = possible & [own is None and simulated is None for own, simulated in pairs]
        sent = self.counts.T * self.usable * vetoed[:, None]
        self._tied = ratio(sent, sent.sum(axis=1, keepdims=True))
        #: R⁻¹ by m, k, i and j, with zeros for the other bins.
        self.inverse = self._inverse()
        #: S by i and j, and its spread by i, j and J.
        self.totals = np.zeros((n_bins, n_functions))
        self.spread = np.zeros((n_bins, n_functions, n_functions))
        for i, own in enumerate(data):
            if own is not None:
                self.totals[i] = own.total
                self.spread[i] = own.spread
        #: By m and k.
        self.x = np.tensordot(self.inverse, self.totals[:, : self.n_unknowns])
        self.events = [0.0 if own is None else own.effective_events for own in data]
        #: What reweights the simulation to the solution, which is x and any slopes.
        self.extended = self.x
        #: How the slopes make R·x follow the generator's free coefficients, by i, j, m and a.
        self.through_slopes: Array | None = None

    @property
    def measured(self) -> Mask:
        """The bins whose solution is good enough to give their neighbours a slope."""
        return self.usable & (self.x[:, 0] > 0) & np.greater_equal(self.events, _EVENTS_FOR_A_SLOPE)

    def smoothed(self, slopes: Slopes) -> Unfolding:
        """Return the solution with slopes within the bins, by Newton's method from this one."""
        smooth = copy.copy(self)
        for _ in range(_MOST_STEPS):
            before = smooth.x
            smooth.matrix, smooth.through_slopes = slopes.linearised(self._with_slopes, before)
            smooth.inverse = smooth._inverse()
            smooth.x = np.tensordot(smooth.inverse, self.totals[:, : self.n_unknowns])
            if (abs(smooth.x - before) <= 1e-4 * abs(before[:, :1])).all():
                break
        smooth.extended = slopes.extended(smooth.x)
        return smooth

    def again(self, totals: Array, response: Array) -> Unfolding:
        """Return the plain solution for other solved sums and their R, which may hold slopes."""
        other = copy.copy(self)
        other.totals = totals
        other._with_slopes = response
        other.matrix = response[..., : self.n_unknowns]
        events = response[:, 0, :, 0] != 0
        other.usable = self.usable & events.any(axis=0) & events.any(axis=1)
        other.inverse = other._inverse()
        other.x = other.extended = np.tensordot(other.inverse, totals)
        other.through_slopes = None
        return other

    def differs_from(self, other: Unfolding, covariance: Array) -> list[bool]:
        """Return by bin whether a coefficient is significantly off, and by enough to matter."""
        from scipy.linalg import block_diag

        n_bins, k = self.x.shape
        of_sums = covariance[:, :k, :, :k].reshape(n_bins * k, -1) + block_diag(
            *self.spread[:, :k, :k]
        )
        alarm = alarm_at(n_bins * (k - 1))
        found = [False] * n_bins
        for m in np.flatnonzero(self.measured & other.measured).tolist():
            ours, our_factors = self._coefficients(m)
            theirs, their_factors = other._coefficients(m)
            error, noise = (
                np.sqrt(abs(np.sum(factors @ of_sums * factors, axis=1)))
                for factors in (our_factors, our_factors - their_factors)
            )
            found[m] = bool(
                (abs(ours - theirs) > np.maximum(HARMLESS * error, alarm * noise)).any()
            )
        return found

    def _coefficients(self, m: int) -> tuple[Array, Array]:
        """Return a bin's, and their derivatives by all solved sums."""
        values = solver.coefficients(self.x[m])
        derivative = solver.by_unknowns(self.x[m])
        return values, derivative @ self.inverse[m].reshape(self.n_unknowns, -1)

    def _usable(self, possible: Mask) -> Mask:
        """Each true bin needs events of its own, in measured bins that are not empty."""
        usable = possible
        while True:
            counts = self.counts * usable * usable[:, None]
            enough = np.minimum(counts.sum(axis=0), counts.sum(axis=1)) > self.n_unknowns
            if (enough | ~usable).all():
                break
            usable = usable & enough
        if not usable.any():
            raise _too_few()
        return usable

    def _inverse(self) -> Array:
        square = self.matrix[:, : self.n_unknowns]
        vetoed = np.flatnonzero(self._tied.any(axis=1))
        if len(vetoed):
            square = square + np.einsum("ijmk,mn->ijnk", square[:, :, vetoed], self._tied[vetoed])
        size = len(square) * self.n_unknowns
        rows = np.repeat(self.usable, self.n_unknowns)
        kept = np.ix_(rows, rows)
        inverse = np.zeros((size, size))
        inverse[kept] = solver.invert(
            square.reshape(size, size)[kept],
            "the simulation cannot resolve the bins or the coefficients: what it measures does not "
            "depend on them; use wider bins, or hold some coefficients fixed",
        )
        by_bin = inverse.reshape(square.shape)
        by_bin[vetoed] = np.tensordot(self._tied[vetoed], by_bin, axes=1)
        return by_bin

    def pilots(self) -> list[Fit | None]:
        """Return each bin's solution, with no errors."""
        pairs = zip(self.x, self.events, strict=True)
        return [Fit(x, events) if x[0] > 0 and events > 0 else None for x, events in pairs]

    def fits(self, covariance: Array, name: str, *, fitted: bool) -> list[Fit]:
        """Return each bin's solution, given `simulation_covariance` and the name to share it by."""
        from scipy.linalg import block_diag

        n_bins, k = self.x.shape
        spread = np.array(
            [own.steadied_spread(k) if own else np.zeros((k, k)) for own in self.data]
        )
        if fitted:
            pairs = zip(spread, self.events, strict=True)
            spread = np.array([allowing_for_the_fit(own, k, max(n, 1)) for own, n in pairs])
        inverse = self.inverse.reshape(n_bins, k, n_bins * k)
        statistical = inverse @ block_diag(*map(solver.square_root, spread))
        simulated = -inverse @ solver.square_root(covariance[:, :k, :, :k].reshape(n_bins * k, -1))
        data_name = name_for(self.totals)
        fits = []
        for m in range(n_bins):
            sources = (
                Source(STATISTICAL, data_name, statistical[m]),
                Source(SIMULATION, name, simulated[m]),
            )
            flags = []
            if self._too_few_simulated(m):
                flags.append("few_simulated")
            if self.usable[m] and not self._resolved(m, sources, spread[m]):
                flags.append("unresolved")
            fit = Fit(self.x[m], self.events[m], sources=sources, inverse=inverse[m])
            fits.append(fit._replace(flags=tuple(flags)))
        return fits

    def _too_few_simulated(self, i: int) -> bool:
        response = self.response[i]
        if response is None or not self.usable[i]:
            return True
        # What lands here from a bin that cannot be solved is not taken out.
        vetoed = self._tied.any(axis=1)
        strays = self.counts[i, ~self.usable & ~vetoed].sum()
        total = self.counts[i].sum()
        few = response.effective_events < _EVENTS_PER_UNKNOWN * self.n_unknowns
        return bool(few or strays**2 > total / 100 or self.counts[i, vetoed].sum() > total / 4)

    def _resolved(self, m: int, sources: Sequence[Source], spread: Array) -> bool:
        """The coefficients are ratios to x_0, which migration must not bring near 0."""
        variance = sum(source.shifts[0] @ source.shifts[0] for source in sources)
        without_migration = spread[0, 0] / max(self.totals[m, 0] ** 2, 1e-300)
        norm = self.x[m, 0]
        return bool(norm > 0 and variance < max(1 / 9, 4 * without_migration) * norm**2)

    def check(self, i: int, covariance: Array, expected: Array | None) -> BeyondCheck:
        """Compare a bin's further sums with the simulation's at the solution.

        ``expected`` is the spread of its sums for a unit of Σw², if the simulation gave that.
        """
        k = self.n_unknowns
        n_bins, n_functions = self.totals.shape
        # Each residual is a further sum less its prediction, which is linear in the solved sums.
        factors = np.zeros((n_functions - k, n_bins, n_functions))
        factors[:, :, :k] = -np.tensordot(self.matrix[i, k:], self.inverse)
        factors[:, i, k:] = np.eye(n_functions - k)
        from_data = np.einsum("rij,ijJ,RiJ->rR", factors, self.spread, factors, optimize=True)
        flat = factors.reshape(len(factors), -1)
        from_simulation = flat @ covariance.reshape(flat.shape[1], -1) @ flat.T
        residuals = Residuals(flat @ self.totals.ravel(), from_data + from_simulation)
        data = self.data[i]
        response = self.response[i]
        assert data is not None
        if expected is not None:
            change = factors[:, i] @ (expected * data.w2 - data.spread) @ factors[:, i].T
            expected = residuals.spread + change
        return BeyondCheck(
            residuals,
            data.effective_events,
            data.equal_weights,
            expected,
            simulated_events=response.effective_events if response else 0.0,
        )


def simulation_covariance(
    bins: Sequence[Fluctuations | None], generated: Generated, through_slopes: Array | None
) -> Array:
    """Return the covariance of R·x that comes from the simulation's size, by i, j, I and J.

    ``through_slopes`` is as in `Unfolding`, but for all the generator's coefficients.
    """
    filled = {i: sums for i, sums in enumerate(bins) if sums is not None}
    n_functions = len(next(iter(filled.values())).spread)
    covariance = np.zeros((len(bins), n_functions, len(bins), n_functions))
    for i, sums in filled.items():
        covariance[i, :, i] = sums.spread
    if generated.derivatives is None or generated.spread is None:
        return covariance
    # The generator's coefficients were measured on these very events, through sums M. That adds
    # slope·cov(M)·slopeᵀ, and twice the covariance of slope·M with Σe.
    slope = np.zeros((len(bins), n_functions, *generated.spread.shape[:2]))
    together = np.zeros_like(slope)
    for i, sums in filled.items():
        assert sums.slope is not None
        assert sums.together is not None
        slope[i] = np.einsum("mja,mas->jms", sums.slope, generated.derivatives)
        together[i] = sums.together.swapaxes(0, 1)
    if through_slopes is not None:
        slope += np.einsum("ijma,mas->ijms", through_slopes, generated.derivatives)
    half = np.einsum("ijms,msS->ijmS", slope, generated.spread / 2) + together
    cross = np.einsum("ijms,IJms->ijIJ", slope, half, optimize=True)
    return np.asarray(covariance + cross + cross.transpose(2, 3, 0, 1))


def _too_few() -> NoEstimateError:
    return NoEstimateError(
        "the simulation has too few selected events in the acceptance and the bins, or too few "
        "generated ones to give a positive density; check its selection, or state `generated`"
    )
