"""The report is one page that needs nothing else, and treats labels as text."""

import base64
from html.parser import HTMLParser
from pathlib import Path

import pytest
from matplotlib import pyplot as plt

import quantilezoo as qz
from quantilezoo.results._rounding import rounded


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    def values(self, attribute):
        return [attrs[attribute] for _, attrs in self.tags if attribute in attrs]


def test_the_report_of_a_new_fit(run_fit):
    open_figures = plt.get_fignums()
    flags = ["--prior", "beta=SpikeAndSlab()", "--save", "fit.nc", "--report", "fit.html"]
    assert "inclusion: x 1.00" in " ".join(run_fit("linear", "y ~ x", *flags).out.split())
    page, fit = Page("fit.html"), qz.load("fit.nc")
    assert set(rounded(fit.summary(robust=True)).loc["beta[x]"]) <= set(page.texts) | {""}
    assert f"{fit.criteria()['dic']:.1f}" in page.texts
    assert any("may not have converged" in text and "--draws " in text for text in page.texts)
    assert [caption.split()[0] for caption in page.values("alt")] == [
        *("Coefficients", "Inclusion", "The", "The", "Traces")
    ]
    for source in page.values("src"):
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    assert all(link.startswith(("#", "data:")) for link in page.values("href"))
    assert plt.get_fignums() == open_figures


def test_labels_stay_text(run, saved):
    assert run("summary", saved["hostile"], "--report", "fit.html").status == 0
    page = Page("fit.html")
    assert "script" not in [tag for tag, _ in page.tags]
    assert any("<script>alert(1)</script>" in text for text in page.texts)
    assert "Average effect of x" in page.values("alt")
    assert not any("could not be shown" in text or "Glyph" in text for text in page.texts)


def test_an_offset_is_not_plotted_as_a_variable(run, survey, quick_fit):
    quick_fit(qz.Poisson("visits ~ 1", survey, offset=[0.0] * len(survey))).save("fit.nc")
    assert run("summary", "fit.nc", "--report", "fit.html").status == 0
    assert [text.split()[0] for text in Page("fit.html").values("alt")] == [
        "Coefficients",
        "Traces",
    ]


def test_from_python_the_page_has_data_warnings_and_robust_intervals(survey, quick_fit, tmp_path):
    data = survey.assign(y=survey["y"].clip(2))
    with pytest.warns(qz.DataWarning):
        fit = quick_fit(qz.TobitQuantile("y ~ x", data, left=2, quantile=0.25, error="al"))
        fit.report(tmp_path / "fit.html", prob=0.9, cluster=data["school"])
    text = " ".join(Page(tmp_path / "fit.html").texts)
    for words in ("censored range", "90% robust intervals, clustered"):
        assert words in text


def test_a_plot_that_fails_costs_only_its_place(saved, tmp_path, monkeypatch):
    def fail(_, **intervals):
        plt.figure()
        raise ValueError("No <room>.")

    open_figures = plt.get_fignums()
    monkeypatch.setattr("quantilezoo.results._plots.error_density.plot", fail)
    qz.load(saved["empty"]).report(tmp_path / "fit.html", warnings=["<i>Mine</i>"])
    texts = Page(tmp_path / "fit.html").texts
    assert "The density of the error could not be shown: No <room>." in texts
    assert "<i>Mine</i>" in texts
    assert any("may not have converged" in text and "draws=" in text for text in texts)
    assert plt.get_fignums() == open_figures
