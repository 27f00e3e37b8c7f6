"""The tests' model of B → K*μμ in RooFit. It runs in a process of its own, without TensorFlow.

The angular terms are worked out once, and the signal needs no integral.
"""

import time

import numpy as np
import ROOT

#: In cos θl, cos θK and φ, without the factor 9/(32π).
TERMS = {
    "f": "(1 - k*k) * (1 + l*l) / 2",
    "F_L": "2 * k*k * (1 - l*l) - (1 - k*k) * (1 + l*l) / 2",
    "A_FB": "4. / 3 * (1 - k*k) * l",
    "S3": "(1 - k*k) * (1 - l*l) * cos(2*phi)",
    "S4": "4 * k * l * sqrt((1 - k*k) * (1 - l*l)) * cos(phi)",
    "S5": "2 * k * sqrt((1 - k*k) * (1 - l*l)) * cos(phi)",
    "S7": "2 * k * sqrt((1 - k*k) * (1 - l*l)) * sin(phi)",
    "S8": "4 * k * l * sqrt((1 - k*k) * (1 - l*l)) * sin(phi)",
    "S9": "(1 - k*k) * (1 - l*l) * sin(2*phi)",
}
RANGES = {"m": (5170, 5700), "l": (-1, 1), "k": (-1, 1), "phi": (-np.pi, np.pi)}
_KEPT = []


def new(kind, name, *arguments):
    """RooFit does not keep the parts of a model alive."""
    _KEPT.append(getattr(ROOT, kind)(name, name, *arguments))
    return _KEPT[-1]


def fit_of(starts, path):
    """``starts`` has each parameter's value, limits and step size. The file holds the events."""
    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.FATAL)
    p = {name: new("RooRealVar", name, *start[:3]) for name, start in starts.items()}
    obs = mass, *angles = [new("RooRealVar", name, *ends) for name, ends in RANGES.items()]
    # A formula must be given only the angles that it uses.
    terms = [
        new("RooFormulaVar", f"g_{name}", f"9 / (32 * pi) * ({g})", angles[: 2 + ("phi" in g)])
        for name, g in TERMS.items()
    ]
    weights = [ROOT.RooFit.RooConst(1), *(p[name] for name in list(TERMS)[1:])]
    formula = new("RooAddition", "formula", ROOT.RooArgList(*weights), ROOT.RooArgList(*terms))
    signal = [
        new("RooGaussian", "peak", mass, p["mu"], p["sigma"]),
        new("RooWrapperPdf", "angular", formula, True),
    ]
    background = [new("RooExponential", "tail", mass, p["slope"])] + [
        new("RooChebychev", f"shape{i}", angle, [p[f"c{i}1"], p[f"c{i}2"]])
        for i, angle in enumerate(angles)
    ]
    parts = [new("RooProdPdf", "s", signal), new("RooProdPdf", "b", background)]
    model = new("RooAddPdf", "model", parts, [p["signal"], p["background"]])

    def fit():
        """Return the time, and F_L with its error."""
        data = ROOT.RooDataSet.from_numpy(
            dict(zip(RANGES, np.load(path).T.copy(), strict=True)), obs
        )
        for name, (value, _, _, stepsize) in starts.items():
            p[name].setVal(value)
            p[name].setError(stepsize)
        began = time.perf_counter()
        model.fitTo(data, PrintLevel=-1, PrintEvalErrors=-1, Strategy=0, Offset=True)
        return time.perf_counter() - began, p["F_L"].getVal(), p["F_L"].getError()

    return fit
