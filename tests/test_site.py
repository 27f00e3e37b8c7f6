"""The manual builds as a site. test_manual.py runs the tutorials, so this build does not."""

import inspect
import re
import subprocess
import sys

import pytest
from reference import ROOT

import zfit_afb as afb

pytest.importorskip("sphinx")
pytest.importorskip("myst_nb")


def public_names(module):
    for name in module.__all__:
        thing = getattr(module, name)
        yield from public_names(thing) if inspect.ismodule(thing) else [(module.__name__, name)]


@pytest.mark.slow
def test_the_site_is_complete_and_needs_no_network(tmp_path):
    site = tmp_path / "site"
    command = [sys.executable, "-m", "sphinx", "-qW", "-c", "docs/site", ".", str(site)]
    command += ["-D", "nb_execution_mode=off"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr

    pages = {p.stem: p.read_text(encoding="utf-8") for p in site.glob("*/**/*.html")}
    assert {path.stem for path in (ROOT / "tutorials").glob("*.ipynb")} <= set(pages)
    assert [n for m, n in public_names(afb) if f'id="{m}.{n}"' not in pages[m]] == []
    remote = r'<(?:script|link|img)\b[^>]*(?:src|href)="(?:https?:)?//[^"]*'
    assert re.findall(remote, "".join(pages.values())) == []
    mathjax = re.search(r'src="([^"?]*mathjax[^"?]*)', pages["method"])[1]
    assert (site / "docs" / mathjax).is_file()
