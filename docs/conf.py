"""The site: the README, the manual, the case studies, and a page for every public name.

Its source folder is the repository's root, so that the pages' links work there and on the site.
"""

import inspect
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import quantilezoo as qz
import quantilezoo.cli

project, release = "quantilezoo", qz.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/reference/*.rst", "case_studies/*.md"]
html_theme, html_title = "furo", "quantilezoo"
html_show_copyright = html_copy_source = toc_object_entries = False
myst_heading_anchors = 3
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_ivar, napoleon_use_rtype = True, False
default_role = "py:obj"

_DOCS = Path(__file__).parent
_MODULES = [qz, *(each for name in qz.__all__ if inspect.ismodule(each := getattr(qz, name)))]
_MODULES.append(quantilezoo.cli)


def _public() -> dict[str, list[str]]:
    """The names in each module. One that two modules export stands under the first."""
    found, seen = {}, set()
    for module in _MODULES:
        own = {name: getattr(module, name) for name in module.__all__}
        found[module.__name__] = [n for n, each in own.items() if each not in {*seen, *_MODULES}]
        seen.update(own.values())
    return found


def _page(module: str, name: str, thing: object) -> str:
    directive = f".. autofunction:: {name}"
    if inspect.isclass(thing):
        directive = f".. autoclass:: {name}\n"
        if issubclass(thing, qz.Model) and thing is not qz.Model:
            directive += "\n   Its methods are those of `quantilezoo.Model`."
        elif module.endswith("custom_dists"):
            directive += "   :members: dist"
        elif not module.endswith(("custom_steps", "priors")):
            directive += "   :members:" + "\n   :inherited-members:" * (thing is qz.Fit)
    return f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module}\n\n{directive}\n"


def _write_reference(app: Sphinx) -> None:
    shutil.rmtree(folder := _DOCS / "reference", ignore_errors=True)
    folder.mkdir()
    index = "Reference\n=========\n\nEvery public name keeps working in later releases.\n"
    for module, names in zip(_MODULES, _public().values(), strict=True):
        title = module.__name__
        index += f"\n{title}\n{'-' * len(title)}\n\n.. toctree::\n\n"
        for name in names:
            index += f"   {title}.{name}\n"
            page = _page(title, name, getattr(module, name))
            (folder / f"{title}.{name}.rst").write_text(page, encoding="utf-8")
    (folder / "index.rst").write_text(index, encoding="utf-8")


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """The sidebar lists the pages that each README's tables link to, in that order."""
    if Path(name).name == "README":
        rows = source[0].partition("## Pages")[2] or source[0]
        starts = re.findall(r"^\| (\[.*?) \|", rows, re.MULTILINE)
        pages = re.findall(r"\]\((.*?)\.md\)", " ".join(starts))
        pages += ["docs/reference/index"] * (name == root_doc)
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *pages, "```\n"])


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_reference)
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
