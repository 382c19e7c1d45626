"""Each format, read back by something other than what wrote it, has the labels as they were."""

import csv
import shutil
import subprocess
import zipfile
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

import quantilezoo as qz
from quantilezoo.cli import main

HOSTILE = {
    "x": "=1+1 <b>bold</b> &amp; | *a* _b_",
    "z": r"[x] 5% $y$ \relax{} #1 a--b ~^",
    "yes": "<script>alert(1)</script> [a](b) `c` é",
}
NAME = "@A & <i>B</i> |"
MINUS = "\N{MINUS SIGN}"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += f" {data}"


def of_html(text):
    page = Page(text)
    assert not page.tags & {"script", "b", "i", "em", "a", "code", "img"}
    return page.text


def of_word(path):
    with zipfile.ZipFile(path) as file:
        return " ".join(ElementTree.fromstring(file.read("word/document.xml")).itertext())


def of_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    return " ".join(cells)


def of_latex(path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("needs pdflatex and pdftotext")
    for name in ("adjustbox", "booktabs", "makecell", "threeparttable", "lmodern"):
        if subprocess.run(["kpsewhich", f"{name}.sty"], capture_output=True).returncode:
            pytest.skip(f"needs LaTeX's package {name}")
    packages = path.read_text("utf-8").splitlines()[0].partition(": ")[2]
    path.with_name("paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage[T1]{{fontenc}}\usepackage{{lmodern}}{packages}"
        rf"\begin{{document}}\noindent\input{{{path.stem}}}\end{{document}}"
    )
    for command in ("pdflatex -halt-on-error paper", "pdftotext -raw paper.pdf"):
        subprocess.run(command.split(), cwd=path.parent, check=True, capture_output=True)
    assert "Overfull" not in path.with_name("paper.log").read_text("latin-1")
    return path.with_name("paper.txt").read_text("utf-8")


READERS = {
    "html": lambda path: of_html(path.read_text("utf-8")),
    "md": lambda path: of_html(MarkdownIt().enable("table").render(path.read_text("utf-8"))),
    "docx": of_word,
    "csv": of_csv,
    "tex": of_latex,
}


@pytest.mark.parametrize("suffix", READERS)
def test_a_file_has_the_table_and_text_stays_text(suffix, fit, probit, tmp_path):
    table = qz.table({NAME: fit, "B": probit}, path := tmp_path / f"a.{suffix}", labels=HOSTILE)
    found = "".join(READERS[suffix](path).split()).replace(MINUS, "-")
    assert table.loc[HOSTILE["x"]].str.startswith("-").all()
    for text in [NAME, *HOSTILE.values(), *table.to_numpy().flat, *table.attrs["notes"]]:
        assert "".join(text.split()) in found


@pytest.mark.parametrize("suffix", READERS)
def test_characters_that_no_file_can_hold_are_spelt_out(suffix, fit, tmp_path):
    labels = {"x": "a\x00b\n\uffffc\udc80", "y": "d\ud800"}
    qz.table({"e\udfff": fit}, path := tmp_path / f"a.{suffix}", labels=labels)
    found = "".join(READERS[suffix](path).split())
    for text in (r"a\x00b\n\uffffc\udc80", r"d\ud800", r"e\udfff"):
        assert text in found


def test_word_keeps_equal_headings_apart(fit, tmp_path):
    qz.table({"A": fit.at(0.25), "B": fit.at(0.25)}, tmp_path / "a.DOCX")
    assert of_word(tmp_path / "a.DOCX").count("Quantile 0.25") == 2


def test_the_command_line_writes_the_same(fit, run, tmp_path, monkeypatch, capsys):
    """The chains converge, since the shell would word a caution's advice as a flag."""
    fit = run(fit.model, 1500)
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    fit.at(0.75).table("ours.tex", prob=0.9)
    flags = ["--quantile", "0.75", "--prob", "0.9", "--table"]
    assert main(["summary", "fit.nc", *flags, "a.tex"]) == 0
    assert (tmp_path / "a.tex").read_bytes() == (tmp_path / "ours.tex").read_bytes()
    assert main(["summary", "fit.nc", "--table", "a.xlsx"]) == 2
    (tmp_path / "data.csv").write_text("y,x\n" + "".join(f"{k**2 % 17},{k}\n" for k in range(30)))
    assert main(["fit", "linear", "data.csv", "y ~ x", "--table", "data.csv"]) == 1
    assert "would overwrite the input file" in capsys.readouterr().err


def test_a_notebook_shows_a_fit_and_a_model(people, quick):
    data = people.assign(area=people["area"].replace("south", "z<b>$a$</b>"))
    fit = quick(qz.LinearQuantile("y ~ x + area", data))
    text = "".join(of_html(fit._repr_html_()).split())
    assert "area[T.z<b>$a$</b>]" in text
    assert "".join(str(fit).split("\nx ")[1].split()[:3]) in text
    assert "240 used" in of_html(fit.model._repr_html_())
    short = qz.Fit(fit.model, fit.idata.isel(draw=slice(20), missing_dims="ignore"))
    assert "There are no intervals" in of_html(short._repr_html_())
