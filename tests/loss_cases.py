"""Every kind of zfit likelihood, on events from plain NumPy, with rough starting values."""

import numpy as np
import tensorflow as tf
import zfit
from reference import produce, signed
from scipy import stats

import zfit_afb as afb

X, COS = zfit.Space("x", -5, 5), zfit.Space("c", -1, 1)
new = zfit.Parameter


def peak_events(rng, signal=1500, background=2500, mean=0.3):
    falling = stats.truncexpon.rvs(2.0, -5, 5, size=background, random_state=rng)
    return np.append(rng.normal(mean, 0.6, signal), falling)


def peak(extended=False, mean=None, tag="", **limits):
    mean = new("mean", 0.0, -2, 2) if mean is None else mean
    width = new(f"width{tag}", limits.pop("start", 0.9), **limits or {"lower": 0.05})
    parts = [zfit.pdf.Gauss(mean, width, X), zfit.pdf.Exponential(new(f"slope{tag}", -0.05), X)]
    if not extended:
        return zfit.pdf.SumPDF(parts, new(f"share{tag}", 0.6, 0, 1))
    yields = (new(f"{name}{tag}", 800, stepsize=50) for name in ("signal", "background"))
    return zfit.pdf.SumPDF([p.create_extended(n) for p, n in zip(parts, yields, strict=True)])


def nll(model, events, weights=None, **options):
    kind = zfit.loss.ExtendedUnbinnedNLL if model.is_extended else zfit.loss.UnbinnedNLL
    return kind(model, zfit.Data(events, obs=model.space, weights=weights), **options)


def binned(model, events, weights=None, bins=60):
    data = zfit.Data(events, obs=model.space, weights=weights).to_binned(
        model.space.with_binning(bins)
    )
    kind = zfit.loss.ExtendedBinnedNLL if model.is_extended else zfit.loss.BinnedNLL
    return kind(model.to_binned(data.space), data)


def templates(rng):
    space, edges = X.with_binning(25), np.linspace(-5, 5, 26)
    shapes = [
        np.diff(stats.norm.cdf(edges, 0.3, 0.6)) * (abs(edges[1:]) < 3),
        np.exp(-edges[1:] / 5),
    ]
    pdfs = [
        zfit.pdf.HistogramPDF(
            zfit.data.BinnedData.from_tensor(space, shape), extended=new(name, 500, stepsize=50)
        )
        for name, shape in zip(("signal", "background"), shapes, strict=True)
    ]
    data = zfit.Data(peak_events(rng, 40, 40), obs=X).to_binned(space)
    assert not np.all(data.values())
    return zfit.loss.ExtendedBinnedNLL(zfit.pdf.BinnedSumPDF(pdfs), data)


def simultaneous(rng):
    mean, shift = new("mean", 0.0), new("shift", 0.0)
    moved = zfit.ComposedParameter("moved", lambda m, s: m + s**3 + s, params=[mean, shift])
    loss = nll(peak(True, mean), peak_events(rng)) + nll(
        peak(True, moved, "2"), peak_events(rng, 900, 700, 0.8)
    )
    next(p for p in loss.get_params() if p.name == "slope2").floating = False
    return loss


def with_no_events(rng):
    """A toy has left one category empty. Its constraint has a value for each parameter."""
    mean, signal = new("mean", 0.0), new("signal", 20.0)
    rare = zfit.ComposedParameter("rare", lambda n: n / 10, params=[signal], unpack_params=True)
    models = [zfit.pdf.Gauss(mean, 0.6, X, extended=n) for n in (signal, rare)]
    empty = models[1].create_sampler(2)
    both = {"mean": mean, "signal": signal}
    pulls = zfit.constraint.SimpleConstraint(
        lambda p: tf.stack([p["mean"], p["signal"] / 30]) ** 2, both
    )
    loss = zfit.loss.ExtendedUnbinnedNLL(
        models, [zfit.Data(peak_events(rng, 30, 0), obs=X), empty], constraints=pulls
    )
    empty.update_data(np.empty((0, 1)))
    return loss


def sampled(rng):
    """A sampler with weights and a range."""
    events = peak_events(rng)[:, None], rng.uniform(0.9, 1.1, 4000)
    data = zfit.data.SamplerData.from_sampler(
        sample_and_weights_func=lambda n, params: events, n=4000, obs=X
    )
    return zfit.loss.UnbinnedNLL(peak(), data, fit_range=[X])


def composed_yields(rng):
    total, log_ratio = new("total", 3000, stepsize=60), new("log_ratio", 0.0)
    signal, background = (
        zfit.ComposedParameter(
            name, lambda n, r, *, s=sign: n / (1 + zfit.z.exp(s * r)), params=[total, log_ratio]
        )
        for name, sign in (("signal", 1), ("background", -1))
    )
    gauss = zfit.pdf.Gauss(new("mean", 0.0), new("width", 0.9, 0.1, 3), X, extended=signal)
    tail = zfit.pdf.Exponential(new("slope", -0.1), X, extended=background)
    return nll(zfit.pdf.SumPDF([gauss, tail]), peak_events(rng))


def nested(rng):
    """A product of sums, in a sum with a yield of its own. One PDF stands in two places."""
    mean, flat = new("mean", 0.1), afb.pdf.Template(COS)
    widths = [
        zfit.pdf.Gauss(mean, new(f"width{i}", start, 0.05, 4), X)
        for i, start in enumerate((0.4, 1.2))
    ]
    angle = afb.pdf.ForwardBackward(new("A", 0.0), COS, negative="keep")
    signal = zfit.pdf.ProductPDF(
        [zfit.pdf.SumPDF(widths, new("core", 0.5, 0, 1)), zfit.pdf.SumPDF([angle, flat], 0.9)]
    )
    background = zfit.pdf.ProductPDF([zfit.pdf.Exponential(new("slope", -0.1), X), flat])
    model = zfit.pdf.SumPDF(
        [signal, background], new("share", 0.5, 0, 1), extended=new("n", 5000, stepsize=80)
    )
    masses = np.append(
        rng.normal(0.3, np.where(rng.random(4000) < 0.6, 0.3, 0.9)), peak_events(rng, 0, 2000)
    )
    return nll(
        model,
        np.column_stack([masses, np.append(signed(rng, 0.4, 3600), rng.uniform(-1, 1, 2400))]),
    )


def overlapping(rng):
    """A product in one observable, which zfit normalises numerically."""
    factors = [
        zfit.pdf.Gauss(new("mean", 0.0), new("width", 1.0, 0.1, 3), X),
        zfit.pdf.Chebyshev(X, [0.5]),
    ]
    return nll(zfit.pdf.ProductPDF(factors), rng.normal(0.3, 0.6, 1000))


def constrained(rng):
    model = peak(True)
    named = {p.name: p for p in model.get_params()}
    both = [named["mean"], named["width"]]
    pair = zfit.constraint.GaussianConstraint(both, [0.33, 0.57], cov=[[4e-4, 2e-4], [2e-4, 4e-4]])
    count = zfit.constraint.PoissonConstraint(named["background"], 2400)
    # This one uses a parameter that it does not declare.
    tie = zfit.constraint.SimpleConstraint(
        lambda: ((named["slope"] + named["mean"]) / 0.03) ** 4 / 100, params=[named["slope"]]
    )
    return nll(model, peak_events(rng), constraints=[pair, count, tie])


def ours(rng):
    """A summary's loss and a result's constraint, beside weighted events and a shared purity."""
    model, a, other = (
        afb.Model(background=afb.Background(0.8, purity_error=0.03)),
        new("A", 0.0),
        new("B", 0.0),
    )
    purity = new("purity", 0.7, 0, 1)
    summary = afb.MomentsEstimator(model, method="exact").summarize(signed(rng, 0.24, 4000))
    built = afb.pdf.from_model(model, a, COS, purity=purity)
    result = afb.MomentsEstimator().estimate(signed(rng, -0.1, 3000))
    constraints = [*built.constraints, afb.fit.constraint(result, other)]
    events = nll(
        built.pdf, signed(rng, 0.24, 3000), rng.uniform(0.2, 2, 3000), constraints=constraints
    )
    return events + afb.fit.loss(summary, a, purity=purity)


def charged(rng):
    x, c = produce(rng, 0.2, 4000, a0=0.4)
    shape = afb.shapes.ZPole(new("a0", 0.0, -1, 1.5))
    pdf = afb.pdf.ChargeAsymmetry(new("A", 0.0), COS * zfit.Space("charge", -1, 1), shape=shape)
    return nll(pdf, np.column_stack([x, c]))


def expansion(rng, **options):
    """It has a composed and a fixed coefficient, an efficiency and a narrower range."""
    a4 = zfit.ComposedParameter(
        "A4", lambda a: 8 / 3 * a, params=[new("A_FB", 0.0)], unpack_params=True
    )
    pdf = afb.pdf.Expansion(
        afb.bases.DrellYan(),
        {"A4": a4, "A2": 0.05, "A0": new("A0", 0.5)},
        zfit.Space("phi", -np.pi, np.pi) * zfit.Space("cos_theta", -0.9, 1),
        efficiency=lambda c, phi: 1 - 0.3 * c * c,
    )
    y = np.multiply(*produce(rng, 0.2, 3000, a0=0.3))
    y = y[rng.random(3000) < 1 - 0.3 * y * y]
    return nll(pdf, np.column_stack([rng.uniform(-np.pi, np.pi, len(y)), y]), **options)


def crystal_ball(rng):
    obs = zfit.Space("x", -10, 5)
    shape = (
        new("mean", 0.3),
        new("width", 1.3, 0.1, 5),
        new("alpha", 1.0, 0.1, 5),
        new("n", 5.0, 1.01, 50),
    )
    events = stats.crystalball.rvs(1.4, 3.0, size=4400, random_state=rng)
    return nll(zfit.pdf.CrystalBall(*shape, obs), events[events > -10][:4000])


def outliers(rng):
    pdf = zfit.pdf.Gauss(new("mean", 0.5), new("width", 2.0, 0.1, 50), zfit.Space("x", -100, 100))
    return nll(pdf, np.append(rng.normal(0, 1, 2000), [25, -30, 35]))


def odd_scales(rng):
    """No parameter has a step size, and zfit's default suits none."""
    obs = zfit.Space("x", 3e6, 3e6 + 2e5)
    gauss = zfit.pdf.Gauss(
        new("mean", 3.098e6), new("width", 9e3), obs, extended=new("signal", 1e3)
    )
    tail = zfit.pdf.Exponential(new("slope", -1e-6), obs, extended=new("background", 1e3))
    return nll(zfit.pdf.SumPDF([gauss, tail]), 3.1e6 + 2e4 * peak_events(rng))


def subtracted(rng):
    """Weights of both signs take a background out."""
    events = np.append(peak_events(rng, 3000, 500), peak_events(rng, 0, 600))
    pdf = peak(True)
    return nll(pdf, events, np.repeat([1, -0.5], [3500, 600]))


def cached(rng):
    gauss = zfit.pdf.Gauss(new("mean", 0.0), new("width", 0.9, 0.1, 3), X).to_cached()
    return nll(
        zfit.pdf.SumPDF([gauss, zfit.pdf.Exponential(-0.2, X)], new("share", 0.5, 0, 1)),
        peak_events(rng),
    )


def through_numpy(rng):
    class Theirs(zfit.pdf.ZPDF):
        _PARAMS = ("a",)

        def _unnormalized_pdf(self, x):
            inputs = [x["c"], self.params["a"].value()]
            values = tf.numpy_function(lambda c, a: np.exp(a * c), inputs, np.float64)
            return tf.reshape(values, [-1])

    return nll(Theirs(obs=COS, a=new("a", 0.0)), signed(rng, 0.2, 2000))


NARROW = [zfit.Space("x", -2, 4)]
LOSSES = {
    "unbinned": lambda rng: nll(peak(), peak_events(rng)),
    "extended": lambda rng: nll(peak(True), peak_events(rng)),
    "binned": lambda rng: binned(peak(), peak_events(rng)),
    "extended and binned": lambda rng: binned(peak(True), peak_events(rng)),
    "binned with weights": lambda rng: binned(
        peak(True), peak_events(rng), rng.uniform(0, 3, 4000)
    ),
    "templates with empty bins": templates,
    "simultaneous, with shared, composed and fixed parameters": simultaneous,
    "with no events": with_no_events,
    "weighted sampler": sampled,
    "composed yields": composed_yields,
    "nested": nested,
    "overlapping": overlapping,
    "weights": lambda rng: nll(peak(), peak_events(rng), rng.exponential(3, 4000).round()),
    "negative weights": subtracted,
    "constraints": constrained,
    "our loss and constraints": ours,
    "our asymmetry": charged,
    "our expansion": expansion,
    "limit": lambda rng: nll(peak(True, lower=0.7, upper=2), peak_events(rng)),
    "fit_range": lambda rng: nll(peak(), peak_events(rng), fit_range=NARROW),
    "extended, with a fit_range": lambda rng: nll(peak(True), peak_events(rng), fit_range=NARROW),
    "our expansion, with a fit_range": lambda rng: expansion(
        rng, fit_range=[zfit.Space("phi", -2, 3) * zfit.Space("cos_theta", -0.7, 0.9)]
    ),
    "outliers": outliers,
    "Crystal Ball": crystal_ball,
    "odd scales": odd_scales,
    "cached": cached,
    "through NumPy": through_numpy,
}
