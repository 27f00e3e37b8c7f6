"""Fits of a mass and angles with a background, as in rare B decays.

The events and the hand-written PDFs share no code with zfit_afb. The validation and the benchmarks
use these too.
"""

import numpy as np
import zfit
import zfit.z.numpy as znp
from angular_cases import K_STAR, draw, named

import zfit_afb as afb

MASS = zfit.Space("m", 5170, 5700)
#: B⁺ → K⁺μμ, whose physical range is |A_FB| ≤ F_H / 2.
K_PLUS_BASIS = afb.bases.Custom(
    lambda c: 0.75 * (1 - c * c),
    {"F_H": lambda c: 0.5 - 0.75 * (1 - c * c), "A_FB": lambda c: c},
    {"cos_theta_l": (-1, 1)},
)


class Normalised(zfit.pdf.ZPDF):
    """A formula that integrates to 1, and keeps its sign."""

    _PARAMS = ()

    @zfit.supports(norm=True)
    def _pdf(self, x, norm, params):
        return self.formula(params, *(x[name] for name in self.obs))

    @zfit.supports(norm=True)
    def _integrate(self, limits, norm, options):
        return znp.ones(1)


class KPlusByHand(Normalised):
    _PARAMS = ("F_H", "A_FB")

    def formula(self, p, c):
        return 0.75 * (1 - p["F_H"]) * (1 - c * c) + p["F_H"] / 2 + p["A_FB"] * c


class KStarByHand(Normalised):
    _PARAMS = tuple(K_STAR.split())

    def formula(self, p, cos_l, cos_k, phi):
        sin_l, sin_k = znp.sqrt(1 - cos_l**2), znp.sqrt(1 - cos_k**2)
        across = (1 - p["F_L"]) * (1 + cos_l**2) / 2 + 4 / 3 * p["A_FB"] * cos_l
        across += sin_l**2 * (p["S3"] * znp.cos(2 * phi) + p["S9"] * znp.sin(2 * phi))
        mixed = (2 * cos_l * p["S4"] + p["S5"]) * znp.cos(phi)
        mixed += (2 * cos_l * p["S8"] + p["S7"]) * znp.sin(phi)
        along = 2 * p["F_L"] * (cos_k * sin_l) ** 2
        return 9 / (32 * np.pi) * (across * sin_k**2 + 2 * sin_k * cos_k * sin_l * mixed + along)


class Decay:
    """A model with rough starting values, whose events can be replaced."""

    def __init__(self, signal, background, negative="keep"):
        """``negative`` is that of our PDF, or ``None`` for the hand-written one."""
        self.sizes = signal, background
        size, new = signal + background, zfit.Parameter
        self.coefficients = {n: new(n, self.start.get(n, 0.0), stepsize=0.05) for n in self.truth}
        angles = [zfit.Space(name, *ends) for name, ends in self.basis.ranges.items()]
        space = zfit.dimension.combine_spaces(*angles)
        if negative is None:
            angular = self.by_hand(obs=space, **self.coefficients)
        else:
            angular = afb.pdf.Expansion(self.basis, self.coefficients, space, negative=negative)
        peak = zfit.pdf.Gauss(new("mu", 5270, stepsize=2), new("sigma", 25, 3, 80, 2), MASS)
        tail = zfit.pdf.Exponential(new("slope", -0.002, stepsize=3e-4), MASS)
        shapes = [
            zfit.pdf.Chebyshev(angle, [new(f"c{i}{k}", 0.0, stepsize=0.05) for k in (1, 2)])
            for i, angle in enumerate(angles)
        ]
        terms = {"signal": [peak, angular], "background": [tail, *shapes]}
        self.model = zfit.pdf.SumPDF(
            [
                zfit.pdf.ProductPDF(
                    factors, extended=new(name, size / 2, stepsize=size**0.5), name=name
                )
                for name, factors in terms.items()
            ]
        )
        first = self.events(np.random.default_rng(0))
        self.data = zfit.data.SamplerData.from_sampler(
            sample_func=lambda n, params: first, n=len(first), obs=MASS * space
        )
        self.loss = zfit.loss.ExtendedUnbinnedNLL(self.model, self.data)
        self.parameters = list(self.loss.get_params())
        self._starts = [(float(p.value()), p.stepsize) for p in self.parameters]

    def events(self, rng):
        """Return a toy, with a column for the mass and for each angle."""
        signal, background = rng.poisson(self.sizes)
        falling = 5170 - 250 * np.log(1 - rng.random(background) * (1 - np.exp(-530 / 250)))
        highs = np.array([high for _, high in self.basis.ranges.values()])
        other = rng.uniform(-1, 1, (len(highs), background)) * highs[:, None]
        tilted = other[len(highs) // 2]
        tilted *= np.where(2 * rng.random(background) < 1 + 0.5 * tilted, 1, -1)
        masses = np.append(rng.normal(5280, 18, signal), falling)
        return np.column_stack([masses, *np.hstack([self.signal_angles(rng, signal), other])])

    def reset(self, events=None):
        """Go back to the starting values, with other events if given."""
        if events is not None:
            self.data.update_data(events)
        for parameter, (value, stepsize) in zip(self.parameters, self._starts, strict=True):
            parameter.set_value(value)
            parameter.stepsize = stepsize


class KPlus(Decay):
    basis, by_hand = K_PLUS_BASIS, KPlusByHand
    truth, start = named("F_H A_FB", 0.04, 0.0), named("F_H", 0.2)

    def signal_angles(self, rng, n):
        flat = rng.random(n) < self.truth["F_H"]
        return np.where(flat, rng.uniform(-1, 1, n), 2 * rng.beta(2, 2, n) - 1)[None]


class KStar(Decay):
    basis, by_hand = afb.bases.KStarLL(), KStarByHand
    truth, start = named(K_STAR, 0.7, -0.08, 0, -0.12, -0.15, 0, 0, 0), named("F_L", 0.4)

    def signal_angles(self, rng, n):
        return draw("KStarLL", rng, n, self.truth)
