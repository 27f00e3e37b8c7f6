import json
from pathlib import Path

import numpy as np
import pytest
from pdf_cases import EFFICIENCIES, Case, stepped
from reference import FIXTURES, run_python

import zfit_afb as afb

pytestmark = pytest.mark.filterwarnings("ignore:.*EXPERIMENTAL")
X = np.array([-0.7, 0.0, 0.4, 0.75])

#: zfit's serialiser is used before our PDFs are imported, which is the hard order.
LOAD = """
import json, pathlib, sys, numpy as np, zfit
zfit.pdf.Gauss(0, 1, zfit.Space("z", -1, 1)).to_json()
import zfit_afb.pdf
sys.path += sys.argv[2:]  # dill looks up the module in which a function was defined.
out = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    if path.suffix == ".dill":
        pdf = zfit.dill.loads(path.read_bytes())
    elif path.suffix == ".hs3":
        (pdf,) = zfit.hs3.loads(json.loads(path.read_text()))["distributions"].values()
    else:
        kind = json.loads(path.read_text())["type"].removeprefix("Angular")
        kind = getattr(zfit.pdf, kind, None) or getattr(zfit_afb.pdf, kind)
        pdf = kind.from_json(path.read_text())
    points = np.column_stack([[-0.7, 0.0, 0.4, 0.75], [1, -1, -1, 1]])[:, : pdf.n_obs]
    values = pdf.ext_pdf(points) if pdf.is_extended else pdf.pdf(points)
    out[path.name] = np.asarray(values).tolist(), sorted(p.name for p in pdf.get_params())
print(json.dumps(out))
"""


def models(case):
    zfit, obs = case.zfit, case.space(-0.9, 0.8)
    efficiency = afb.PolynomialEfficiency(
        [1, zfit.Parameter("e1", 0.1)], charge_coefficients=[0.05]
    )
    shape = afb.shapes.ZPole(zfit.Parameter("a0", 0.3, 0, 1))
    rich = case.kind(case.parameter(value=0.2), obs, shape=shape, efficiency=efficiency)
    mapped = case.kind(
        -0.1,
        obs,
        shape=afb.shapes.Linear(),
        efficiency=EFFICIENCIES["map"][0],
        norm=case.space(),
        extended=zfit.Parameter("n", 50),
        label="μμ",
    )
    template = afb.pdf.Template(obs, density=EFFICIENCIES["map"][0])
    total = zfit.pdf.SumPDF([rich, template], zfit.Parameter("fraction", 0.7, 0, 1))
    return {"rich": rich, "mapped": mapped, "template": template, "sum": total}


def describe(pdf):
    points = np.column_stack([X, [1, -1, -1, 1]])[:, : pdf.n_obs]
    values = pdf.ext_pdf(points) if pdf.is_extended else pdf.pdf(points)
    return [
        pytest.approx(np.asarray(values).tolist(), rel=1e-12),
        sorted(p.name for p in pdf.get_params()),
    ]


@pytest.mark.slow
def test_models_load_in_a_new_process(zfit, tmp_path):
    expected = {}
    for case in (Case(zfit, False), Case(zfit, True)):
        pdfs = models(case)
        for name, pdf in pdfs.items():
            stem = tmp_path / f"{name}{pdf.n_obs}"
            stem.with_suffix(".json").write_text(pdf.to_json())
            stem.with_suffix(".hs3").write_text(json.dumps(zfit.hs3.dumps(pdf)))
        custom = afb.shapes.Custom(lambda x: 2 + x**4, lambda x: x**3)
        pdfs["function"] = zfit.pdf.SumPDF(
            [
                case.kind(0.1, pdf.space, shape=custom, efficiency=lambda x, c: 2 + c * x),
                pdfs["rich"],
            ],
            0.5,
        )
        for name, pdf in pdfs.items():
            expected[f"{name}{pdf.n_obs}"] = describe(pdf)
            (tmp_path / f"{name}{pdf.n_obs}.dill").write_bytes(zfit.dill.dumps(pdf))
    loaded = json.loads(run_python(LOAD, tmp_path, FIXTURES.parent, Path(__file__).parent))
    assert len(loaded) == 26
    for name, found in loaded.items():
        assert found == expected[name.partition(".")[0]], name


def test_a_python_function_says_that_json_cannot_hold_it(case):
    pdf = case.kind(0.1, case.space(), efficiency=stepped)
    total = case.zfit.pdf.SumPDF([pdf, afb.pdf.Template(case.space())], 0.5)
    for save in (pdf.to_json, total.to_json, lambda: case.zfit.hs3.dumps(total)):
        with pytest.raises(NotImplementedError, match=r"efficiency .* Python function.*zfit\.dill"):
            save()
    with pytest.raises(NotImplementedError, match="the shape"):
        case.kind(0.1, case.space(), shape=afb.shapes.Custom(np.cos, np.sin)).to_json()


def test_stored_pdfs_of_version_1_still_open_and_newer_ones_are_refused(case):
    stored = json.loads((FIXTURES / "pdfs_v1.json").read_text())[case.kind.__name__]
    # No sum is stored: zfit writes its last fraction as bytecode for one version of Python.
    for name in ("rich", "mapped", "template"):
        pdf = models(case)[name]
        loaded = type(pdf).from_dict(stored[name])
        assert describe(loaded)[0] == np.asarray(describe(pdf)[0].expected).tolist()
        assert (describe(loaded)[1], loaded.label) == (describe(pdf)[1], pdf.label)
    with pytest.raises(ValueError, match="format version 3"):
        case.kind.from_dict(stored["rich"] | {"format_version": 3})


def test_norm_false_gives_the_bare_formula_and_is_kept(case):
    zfit, obs, points = case.zfit, case.space(-0.9, 0.8), case.table(X)
    pdf = case.kind(0.2, obs, efficiency=afb.PolynomialEfficiency([0.5]), norm=False)
    bare = 0.5 * (3 / 8 * (1 + X * X) + 0.2 * X)
    extended = pdf.create_extended(zfit.Parameter("n", 50))
    (from_hs3,) = zfit.hs3.loads(zfit.hs3.dumps(pdf))["distributions"].values()
    from_json, from_dill = case.kind.from_json(pdf.to_json()), zfit.dill.loads(zfit.dill.dumps(pdf))
    for same in (pdf, pdf.copy(), extended, from_hs3, from_json, from_dill):
        assert np.asarray(same.pdf(points)) == pytest.approx(bare)
    assert np.asarray(extended.ext_pdf(points)) == pytest.approx(50 * bare)
    area = sum(0.5 * (3 / 8 * (1.7 + 1.241 / 3) - 0.2 * c * 0.085) for c in case.charges)
    assert float(pdf.integrate(obs)[0]) == pytest.approx(area)
    for normalised in (pdf.pdf(points, norm=obs), pdf.copy(norm=None).pdf(points)):
        assert np.asarray(normalised) == pytest.approx(bare / area)
    assert pdf.sample(5).num_entries == 5
    assert np.asarray(afb.pdf.Template(obs, norm=False).pdf(points)) == pytest.approx([0.5] * 4)
