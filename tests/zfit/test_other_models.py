"""Loading zfit_afb changes nothing for a model that holds none of its parts."""

import json

import pytest
from reference import run_python

PROGRAM = """
import inspect, json, os, sys, warnings
import numpy as np, zfit

def settings():
    graph = zfit.run.get_graph_mode(), zfit.run.get_autograd_mode()
    return str([warnings.filters, np.geterr(), zfit.settings.options, graph, sorted(os.environ)])

zfit.settings.set_seed(3)
zfit.pdf.Gauss(0, 1, zfit.Space("z", -1, 1)).to_json()
import scipy.optimize, hist, pandas  # What these change on import is not ours.
before = settings()
if sys.argv[1] == "ours":
    import zfit_afb.fit, zfit_afb.pdf
found = {"settings": settings() == before}

x, y = zfit.Space("x", -3, 3), zfit.Space("y", 0, 2)
mu, share = zfit.Parameter("mu", 0.2, -1, 1), zfit.Parameter("share", 0.6, 0, 1)

class Sum(zfit.pdf.SumPDF):
    pass

class Product(zfit.pdf.ProductPDF):
    pass

class Late(zfit.loss.UnbinnedNLL):
    '''It hands out a copy of its constraints, and cannot do so before it is built.'''
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.kind = tuple

    @property
    def constraints(self):
        return getattr(self, "kind", tuple)(super().constraints)

peak = Product([zfit.pdf.Gauss(mu, 0.7, x), zfit.pdf.Exponential(-1.0, y)])
flat = zfit.pdf.ProductPDF([zfit.pdf.Uniform(-3, 3, x), zfit.pdf.Uniform(0, 2, y)])
model = Sum([peak, flat], share)
data = model.sample(300)
line = zfit.pdf.SumPDF([zfit.pdf.Gauss(mu, 0.7, x), zfit.pdf.Uniform(-3, 3, x)], share)
sides = zfit.Space("x", -3, -1) + zfit.Space("x", 1, 2)
found["samples"] = [np.asarray(each.value()).tolist() for each in (data, line.sample(5, sides))]

weighted = data.with_weights(np.linspace(0.5, 2, 300))
constraint = zfit.constraint.GaussianConstraint(mu, 0.1, sigma=0.05)
loss = zfit.loss.UnbinnedNLL(model, weighted, constraints=[constraint, constraint])
fit = zfit.minimize.Minuit().minimize(loss)
found["fit"] = [list(fit.values), fit.covariance().tolist()]
late = Late(model, data)
late.add_constraints(constraint)
found["late"] = len(late.constraints)
found["saved"] = zfit.pdf.Gauss(mu, 0.7, x).to_json().count("type"), b"afb" in zfit.dill.dumps(loss)

for module in (zfit.pdf, zfit.loss, zfit.constraint, zfit.minimize, zfit.data, zfit.result):
    for name, kind in inspect.getmembers(module, inspect.isclass):
        try:
            type("Theirs", (kind,), {})
            found[name] = list(inspect.signature(kind.__init__).parameters)
        except Exception as error:
            found[name] = type(error).__name__
print(json.dumps(found))
"""


@pytest.mark.slow
def test_a_program_without_our_parts_gives_the_same_with_and_without_us():
    ours, plain = (json.loads(run_python(PROGRAM, which)) for which in ("ours", "plain"))
    assert ours == plain
    assert "pdfs" in plain["SumPDF"]
