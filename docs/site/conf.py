"""The manual as a site. In the repository's root: ``sphinx-build -W -c docs/site . build/site``.

Sphinx reads the root, not ``docs``, so that a relative link means the same here as in the
repository. What only Sphinx understands is added here, which keeps the pages plain Markdown.
"""

import inspect
import os
import re
from pathlib import Path

import zfit_afb

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = ROOT / "docs" / "reference"

#: The sidebar, as glob patterns. A page that none of them matches fails the build.
CONTENTS = {
    "Start": ["docs/first-steps.md", "docs/glossary.md"],
    "Tutorials": ["tutorials/*.ipynb"],
    "Guide": [
        "docs/estimators.md",
        "docs/input.md",
        "docs/detector.md",
        "docs/simulation.md",
        "docs/samples.md",
        "docs/systematics.md",
        "docs/pdf-sets.md",
        "docs/refusals.md",
        "docs/coefficients.md",
        "docs/zfit.md",
        "docs/fitting.md",
        "docs/plot*.md",
        "docs/command-line.md",
        "docs/analysis-file.md",
        "docs/files.md",
        "docs/large-data.md",
    ],
    "Background": ["docs/method.md", "docs/validation.md", "docs/performance.md"],
    "Reference": ["docs/api.md", "docs/reference/*.rst", "docs/architecture.md", "CHANGELOG.md"],
}

project = html_title = "zfit_afb"
author = copyright = "The zfit_afb developers"
release = zfit_afb.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/reference/*.rst", "tutorials/*.ipynb", "CHANGELOG.md"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_merge_streams = True
nb_output_stderr = "remove"  # progress bars and TensorFlow's start-up messages
# The tutorials run elsewhere, and import the modules beside them.
paths = [str(ROOT / "tutorials"), os.environ.get("PYTHONPATH")]
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
os.environ.pop("MPLBACKEND", None)  # any backend but the kernel's own leaves out the pictures

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # they name private aliases, and the docstrings say more
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_attr_annotations = False
napoleon_use_param = False  # or arguments that share a description would each repeat it
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_extra_path = ["index.html"]
html_copy_source = False


def entry(name, thing):
    """Return the directive for a public name, without what it inherits from other packages."""
    if not inspect.isclass(thing):
        return f".. auto{'function' if callable(thing) else 'data'}:: {name}\n"
    foreign = [c.__name__ for c in thing.__mro__ if not c.__module__.startswith("zfit_afb")]
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members: {', '.join(foreign)}\n"


def reference_pages(module):
    """Yield the name and text of a page for the module, and for each module in its ``__all__``."""
    title = module.__name__
    parts = [f"{title}\n{'=' * len(title)}\n", f".. automodule:: {title}\n"]
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from reference_pages(thing)
        else:
            parts.append(entry(name, thing))
    yield title, "\n".join(parts)


def write_reference(app):
    REFERENCE.mkdir(exist_ok=True)
    for stale in REFERENCE.glob("*.rst"):
        stale.unlink()
    for name, text in reference_pages(zfit_afb):
        (REFERENCE / f"{name}.rst").write_text(text, encoding="utf-8")


def matching(pattern):
    """Return Sphinx's names of the pages that match, with tutorial 10 after tutorial 9."""

    def order(path):
        number, _, rest = path.stem.partition("_")
        return number.zfill(3), rest

    paths = sorted(ROOT.glob(pattern), key=order)
    return [f"/{path.relative_to(ROOT).with_suffix('').as_posix()}" for path in paths]


def add_contents(app, docname, source):
    if docname == root_doc:
        for caption, patterns in CONTENTS.items():
            pages = "\n".join(page for pattern in patterns for page in matching(pattern))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def hide_private_fields(app, what, name, thing, options, signature, returns):
    """Show no signature for a class with private fields: only the package makes one."""
    return ("", returns) if what == "class" and re.search(r"[( ]_\w", signature or "") else None


def setup(app):
    app.connect("autodoc-process-signature", hide_private_fields)
    app.connect("builder-inited", write_reference)
    app.connect("source-read", add_contents)
    # A new tutorial changes the contents, though not the file that they are added to.
    app.connect("env-get-outdated", lambda *_: [root_doc])
