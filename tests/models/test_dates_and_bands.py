"""Dates, periods and pd.cut bands, held in any way, against the same groups as plain codes."""

import copy
import datetime

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from matplotlib import pyplot as plt

import quantilezoo as qz
from tests.inside import design_matrix

RNG = np.random.default_rng(0)
CODE = RNG.permutation(120) % 4
DATA = pd.DataFrame({"code": CODE, "x": RNG.normal(size=120), "y": CODE + RNG.normal(size=120)})
MONTHS = pd.Series(pd.date_range("2020-01-01", periods=4, freq="MS")[CODE])
BANDS = pd.cut(DATA["code"] * 10 + 25, [18, 30, 40, 50, 70])
LABELS = {
    "dates": MONTHS,
    "zoned": MONTHS.dt.tz_localize("Europe/Paris"),
    "date objects": MONTHS.dt.date,
    "arrow": MONTHS.astype("timestamp[ms][pyarrow]"),
    "periods": MONTHS.dt.to_period("M"),
    "durations": MONTHS - MONTHS.min(),
    "categorical dates": MONTHS.astype("category"),
    "bands": BANDS,
    "intervals": BANDS.astype("interval"),
}


@pytest.fixture(scope="module")
def by_code(run):
    return run(qz.LinearQuantile("y ~ x + C(code)", DATA), 40, 20, 1)


@pytest.mark.parametrize("kind", LABELS)
def test_as_a_factor(kind, by_code, run, tmp_path):
    data = DATA.assign(label=LABELS[kind])
    fit = run(qz.LinearQuantile("y ~ x + C(label)", data), 40, 20, 1)
    expected, first = by_code.predict(DATA.head(9)), data["label"][CODE == 0].iloc[0]
    if kind in ("zoned", "bands"):
        fit.save(tmp_path / "fit.nc")
        fit = qz.load(tmp_path / "fit.nc")
        assert len(fit.plot_quantiles("label").axes[0].get_xticks()) == 4
        plt.close()
    np.testing.assert_array_equal(fit.predict(data.head(9)), expected)
    as_in_a_file = data.head(9).assign(label=[str(v) for v in data["label"].head(9)])
    np.testing.assert_array_equal(fit.predict(as_in_a_file), expected)
    np.testing.assert_array_equal(fit.effects("label"), by_code.effects("code"))
    between = fit.effects("label", between=(first, data["label"][CODE == 2].iloc[0]))
    np.testing.assert_array_equal(between, by_code.effects("code", between=(0, 2)))


@pytest.mark.filterwarnings("ignore:There are only 4 clusters")
@pytest.mark.parametrize("kind", LABELS)
def test_as_clusters(kind, by_code):
    found, expected = (by_code.summary(cluster=each) for each in (LABELS[kind], CODE))
    pd.testing.assert_frame_equal(found, expected)


def test_a_date_is_named_without_its_midnight():
    model = qz.LinearQuantile("y ~ C(day)", DATA.assign(day=MONTHS))
    assert model.terms[1] == "C(day)[T.2020-02-01]"


def test_a_band_can_be_the_baseline_or_the_response(run, tmp_path):
    data = DATA.assign(band=BANDS, text=BANDS.astype(str))
    terms = qz.LinearQuantile("y ~ C(text, Treatment('(30, 40]'))", data).terms
    assert [term.partition("[T.")[2] for term in terms[1:]] == [
        "(18, 30]]",
        "(40, 50]]",
        "(50, 70]]",
    ]
    fit = run(qz.OrdinalProbit("band ~ x", data), 20, 20, 1)
    fit.save(tmp_path / "fit.nc")
    loaded = qz.load(tmp_path / "fit.nc")
    assert loaded.predict()["mean"].columns.tolist() == BANDS.cat.categories.tolist()
    np.testing.assert_array_equal(loaded.predict(), fit.predict())


@pytest.mark.parametrize("kind", ["zoned", "date objects"])
def test_a_trend_in_days(kind, run):
    data = DATA.assign(day=LABELS[kind])
    fit = run(qz.LinearQuantile("y ~ x + I((day - day.min()).dt.days)", data), 20, 20, 1)
    intercept, _, slope = fit.summary()["mean"].iloc[:3]
    found = fit.predict({"x": [0], "day": ["2021-01-01"]})["mean"].item()
    assert found == pytest.approx(intercept + 366 * slope)
    assert fit.effects("day", 7).loc["+7 days", "mean"] == pytest.approx(7 * slope)
    curve = fit.plot_quantiles("day").axes[0].lines[0]
    assert np.ptp(curve.get_xdata()) == 91
    assert fit.plot_quantiles("x").axes[0].get_xlabel() == "x"
    plt.close("all")
    for odd in ("01/02/2021", 2021):
        with pytest.raises(ValueError, match="'day' was fitted as dates"):
            fit.predict({"x": [0], "day": [odd]})


@pytest.mark.parametrize(
    ("formula", "kind", "message"),
    [
        ("y ~ day", "dates", r"'day' holds dates.*C\(day\).*I\(day.dt.year\)"),
        ("y ~ day", "periods", "'day' holds dates"),
        ("y ~ x:day", "date objects", "'day' holds dates"),
        ("y ~ day", "durations", r"I\(day.dt.days\)"),
        ("y ~ I(day - day.min())", "dates", r"\.dt\.days"),
        ("y ~ scale(day)", "dates", "dates"),
        ("y ~ poly(day, 2)", "dates", "dates"),
        ("day ~ x", "dates", "response 'day' holds dates"),
    ],
)
def test_dates_never_pass_for_numbers(formula, kind, message):
    with pytest.raises(ValueError, match=message):
        qz.LinearQuantile(formula, DATA.assign(day=LABELS[kind]))


@pytest.mark.parametrize("kind", ["dates", "periods", "categorical dates", "bands"])
def test_text_names_a_level_in_a_formula(kind, run):
    data = DATA.assign(label=LABELS[kind])
    third = str(data["label"][CODE == 2].iloc[0]).removesuffix(" 00:00:00")
    fit = run(qz.LinearQuantile(f"y ~ C(label, contr.treatment('{third}'))", data), 4, 0, 1)
    intercept, first = fit.summary()["mean"].iloc[:2]
    np.testing.assert_allclose(fit.predict(data[CODE == 2])["mean"], intercept)
    np.testing.assert_allclose(fit.predict(data[CODE == 0])["mean"], intercept + first)
    compared = qz.LinearQuantile(f"y ~ I(label == '{third}')", data)
    np.testing.assert_array_equal(design_matrix(compared)[:, 1], CODE == 2)


HOURS = pd.Series(pd.date_range("2020-01-01", periods=120, freq="53h", tz="UTC"))


@pytest.mark.parametrize(
    "zone",
    [
        "dateutil/Europe/Paris",
        tz.tzoffset("Kathmandu", 20700),
        datetime.timezone(datetime.timedelta(hours=-5), "Eastern"),
    ],
    ids=["dateutil", "dateutil's offset", "named offset"],
)
def test_a_time_zone_is_saved(zone, run, tmp_path):
    data = DATA.assign(time=HOURS.dt.tz_convert(zone))
    fit = run(qz.LinearQuantile("y ~ I(time.dt.hour)", data), 4, 0, 1)
    fit.save(tmp_path / "fit.nc")
    intercept, slope = fit.summary()["mean"].iloc[:2]
    found = qz.load(tmp_path / "fit.nc").predict({"time": HOURS})["mean"]
    np.testing.assert_allclose(found, intercept + slope * data["time"].dt.hour)


def test_a_zone_with_no_name_is_refused():
    zone = copy.copy(tz.gettz("Europe/Paris"))
    zone._filename = "rules of my own"
    times = HOURS.dt.tz_convert(zone)
    with pytest.raises(ValueError, match=r"'time' is in the time zone .* no name"):
        qz.LinearQuantile("y ~ I(time.dt.hour)", DATA.assign(time=times))
