"""The manual's examples run, page by page, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from quantilezoo.cli import main
from tests.selection import slow_except

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("quantilezoo ")
    ]


def having(examples):
    pages = list(filter(examples, PAGES))
    # That page's examples compile several PyMC models.
    quick = [page for page in pages if page.name != "own-models.md"]
    return pytest.mark.parametrize("page", slow_except(pages, quick), ids=lambda page: page.name)


@having(lambda page: blocks(page, "python"))
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), scope)
        assert capsys.readouterr().out.strip() or "print(" not in block


@having(commands)
def test_shell_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in commands(page):
        assert main(arguments[: arguments.index(">")] if ">" in arguments else arguments) == 0


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("case_studies/*.md"))], ids=lambda p: p.name
)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
