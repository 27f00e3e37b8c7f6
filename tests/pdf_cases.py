"""One description of both PDFs, so that each test runs on the two."""

import hist
import numpy as np
from reference import produce
from scipy.integrate import quad

import zfit_afb as afb

EDGES = [-1, -0.5, 0.1, 0.7, 1]
HEIGHTS = np.array([[0.5, 0.9], [0.8, 0.6], [0.9, 0.7], [1.0, 0.4]])


def _map():
    histogram = hist.Hist.new.Var(EDGES).IntCat([1, -1]).Double()
    histogram[...] = HEIGHTS
    return histogram


def stepped(x, c):
    return np.where(x * c > 0.1, 0.4, 0.9) * np.exp(-0.3 * x * x)


#: What the PDF is given, and the same as a plain function.
EFFICIENCIES = {
    "none": (None, lambda x, c: 1.0),
    "polynomial": (
        afb.PolynomialEfficiency([0.8, 0.1, -0.3], charge_coefficients=[0.02, 0.05]),
        lambda x, c: 0.8 + 0.1 * x - 0.3 * x * x + c * (0.02 + 0.05 * x),
    ),
    "map": (_map(), lambda x, c: HEIGHTS[np.digitize(x, EDGES[1:-1]), np.less(c, 0) * 1]),
    "function": (stepped, stepped),
}


def integral(function, low, high):
    steps = [x for x in (*EDGES, -0.1) if low < x < high]
    return quad(function, low, high, points=steps or None, epsabs=1e-13, epsrel=1e-13)[0]


class Case:
    def __init__(self, zfit, charged):
        self.zfit, self.charged = zfit, charged
        self.kind = afb.pdf.ChargeAsymmetry if charged else afb.pdf.ForwardBackward
        self.charges = (1, -1) if charged else (1,)

    def space(self, low=-1, high=1):
        x = self.zfit.Space("x", low, high)
        return x * self.zfit.Space("q", -1, 1) if self.charged else x

    def table(self, x, c=1):
        return np.column_stack(np.broadcast_arrays(x, 1.0 * c)[: 1 + self.charged])

    def events(self, asymmetry, n, seed=1):
        """Independent events: the arguments for an estimator, and the same as a table."""
        x, c = produce(np.random.default_rng(seed), asymmetry, n)
        columns = (x, c) if self.charged else (x * c,)
        return columns, np.column_stack(columns)

    def data(self, table, **options):
        return self.zfit.Data(table, obs=self.space(), **options)

    def parameter(self, name="A", value=0.0):
        return self.zfit.Parameter(name, value, -0.75, 0.75)
