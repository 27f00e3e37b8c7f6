"""What people do without zfit_afb. Each fit starts at 0, gives errors, and has its data loaded."""

import importlib.util

import iminuit
import numpy as np
import zfit

import zfit_afb as afb


def numpy_formula(x, charge):
    """The linear estimate and its sandwich error, as one would type them."""
    u = charge * 8 / 3 * x / (1 + x**2)
    s2 = np.sum(u**2)
    value = np.sum(u) / s2
    return value, np.sqrt(np.sum((u - value * u**2) ** 2)) / s2


class HandWritten(zfit.pdf.ZPDF):
    _PARAMS = ("asymmetry",)

    def _unnormalized_pdf(self, x):
        return 3 / 8 * (1 + x[0] ** 2) + self.params["asymmetry"] * x[0]


def zfit_fit(y, make_pdf=HandWritten, limit=0.75):
    obs, asymmetry = zfit.Space("y", -1, 1), zfit.Parameter("A", 0, -limit, limit)
    loss = zfit.loss.UnbinnedNLL(make_pdf(asymmetry=asymmetry, obs=obs), zfit.Data(y, obs=obs))

    def fit():
        asymmetry.set_value(0)
        result = zfit.minimize.Minuit().minimize(loss)
        result.hesse()
        return result.params[asymmetry]["value"]

    return fit


def zfit_toy(make_pdf, size):
    """The usual loop of resample, minimize and hesse."""
    asymmetry = zfit.Parameter("A", 0.1, -0.75, 0.75)
    pdf = make_pdf(asymmetry=asymmetry, obs=zfit.Space("y", -1, 1))
    sampler = pdf.create_sampler(size)
    loss, minimizer = zfit.loss.UnbinnedNLL(pdf, sampler), zfit.minimize.Minuit()

    def toy():
        sampler.resample()
        minimizer.minimize(loss).hesse()

    return toy


def iminuit_fit(y):
    def nll(asymmetry):
        return -np.sum(np.log(3 / 8 * (1 + y**2) + asymmetry * y))

    def fit():
        minuit = iminuit.Minuit(nll, 0)
        minuit.errordef, minuit.limits = 0.5, [(-0.75, 0.75)]
        return minuit.migrad().hesse().values[0]

    return fit


def iminuit_linear_fit(basis, angles, start):
    """A fit of f + Σ a·g that works the functions out once, and has good step sizes."""

    def fit():
        functions = basis.functions(*angles)

        def nll(values):
            return -np.sum(np.log(np.maximum(np.append(1, values) @ functions, 1e-300)))

        minuit = iminuit.Minuit(nll, list(start.values()))
        minuit.errordef, minuit.errors = 0.5, 0.01
        return np.array(minuit.migrad().hesse().values)

    return fit


def zfit_expansion(basis, angles, start):
    """Return the fit, its loss and its parameters."""
    obs = zfit.dimension.combine_spaces(*(zfit.Space(n, *r) for n, r in basis.ranges.items()))
    parameters = {name: zfit.Parameter(name, value, -1, 1) for name, value in start.items()}
    pdf = afb.pdf.Expansion(basis, parameters, obs)
    loss = zfit.loss.UnbinnedNLL(pdf, zfit.Data(angles.T, obs=obs))

    def fit():
        zfit.param.set_values(list(parameters.values()), list(start.values()))
        result = zfit.minimize.Minuit(mode=0, gradient="zfit").minimize(loss)
        result.hesse()
        return np.array([result.params[p]["value"] for p in parameters.values()])

    return fit, loss, parameters


def roofit_fit(y):
    """Return the fit, or ``None`` if ROOT is not installed."""
    if importlib.util.find_spec("ROOT") is None:
        return None
    import ROOT

    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.ERROR)
    obs, asymmetry = ROOT.RooRealVar("y", "y", -1, 1), ROOT.RooRealVar("A", "A", 0, -0.75, 0.75)
    even = ROOT.RooFit.RooConst(3 / 8)
    pdf = ROOT.RooPolynomial("pdf", "pdf", obs, [even, asymmetry, even], 0)
    data = ROOT.RooDataSet.from_numpy({"y": y}, [obs])

    def fit(obs=obs):  # RooFit does not keep its observable alive.
        asymmetry.setVal(0)
        asymmetry.setError(0)
        pdf.fitTo(data, PrintLevel=-1)
        return asymmetry.getVal()

    return fit
