"""A new file's columns are read as the fitted ones were."""

import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
REGIONS = {1: "North", 2: "South", 3: "West", 9: "Refused"}
ROOMS = {1: "0", 2: "1", 3: "2"}
NAN = np.nan


@pytest.fixture
def fit_to(tmp_path, monkeypatch):
    """Builds a model of a file whose x repeats these values, and gives a check of a new file."""
    monkeypatch.chdir(tmp_path)

    def fit(values, labels=None, formula="y ~ x", declared=None, **options):
        y = np.random.default_rng(0).integers(100, 300, 60)
        table = pd.DataFrame({"y": y, "x": values * (60 // len(values))})
        columns = qz.models.columns_for(qz.LinearQuantile, formula)
        path = write("old", table, labels, missing_ranges=declared and {"x": declared})
        model = qz.LinearQuantile(formula, qz.read(path, columns=columns, **options))

        def predict(new, meant, labels=None, **options):
            """`meant` has the values that the model should get, or words of the refusal."""
            path = write("new", pd.DataFrame({"id": "a", "x": new}), labels)
            if isinstance(meant, str):
                with pytest.raises(qz.InputError, match=meant):
                    qz.read(path, like=model.data, **options)
                return None
            with warnings.catch_warnings(record=True, action="always") as said:
                found = qz.read(path, like=model.data, **options)["x"]
            assert [*found.astype(object).fillna("-")] == ["-" if pd.isna(v) else v for v in meant]
            return " ".join(str(each.message) for each in said)

        predict.data = model.data
        return predict

    return fit


def write(stem, table, labels, **declared):
    if labels is None:
        table.to_csv(f"{stem}.csv", sep=";", index=False)
        return f"{stem}.csv"
    pyreadstat.write_sav(table, f"{stem}.sav", variable_value_labels={"x": labels}, **declared)
    return f"{stem}.sav"


def test_missing_codes_are_remembered_and_flags_add_or_override(fit_to):
    predict = fit_to([20, 35, 50, 61, 999], missing=[999, -1])
    said = predict([30, 999, -1], [30, NAN, NAN])
    assert "999 in 1 row and -1 in 1 row read as missing, as in the file that was fitted" in said
    predict([30, 999, 40], [30, NAN, NAN], missing="x=40")
    predict([30, -1], [30, -1], not_missing="x=-1")
    notes = {"missing": ["999", "-1"]}
    assert predict.data.attrs["quantilezoo"] == {"columns": {"y": notes, "x": notes}}


@pytest.mark.parametrize("options", [{"missing": "Refused"}, {"missing": "x=9"}, {"declared": [9]}])
def test_after_labels(fit_to, options):
    predict = fit_to([1, 2, 3, 9], labels=REGIONS, **options)
    assert "2 = South" in predict([2, 9, 1], ["South", NAN, "North"])
    predict(["3.0", "9.0"], ["West", NAN])
    predict(["West", "Refused"], ["West", NAN])
    predict(["2. South", "9. Refused"], ["South", NAN])
    predict([1, 2], ["West", "North"], labels={1: "West", 2: "North"})
    predict([1, 2], ["North", "East"], labels={1: "North", 2: "East"})
    predict([1, 4], ["North", "4"])


def test_identifiers_that_differ_by_a_last_zero_are_not_matched(fit_to):
    predict = fit_to(["1.1", "1.2", "north"], text="x")
    predict(["1.2", "1.1"], ["1.2", "1.1"])
    predict(["1.1", "1.10"], ["1.1", "1.10"])


def test_labels_that_are_numerals(fit_to):
    predict = fit_to([1, 2, 3], labels=ROOMS)
    predict([0, 2], ["0", "2"])
    predict([3, 2], ["2", "1"])
    predict([1, 2], ["0", "1"], labels=ROOMS)
    predict([1, 2], "could be the fitted file's codes or its labels")
    predict([1, 2], ["0", "1"], codes="x")
    predict([1, 2], ["1", "2"], text="x")


def test_after_codes(fit_to):
    predict = fit_to([1, 2, 3], codes="x", labels=REGIONS)
    assert "fitted as numbers" in predict([3, 1], [3, 1], labels=REGIONS)
    predict(["West", "North"], [3, 1])
    predict([1], "the fitted file had it as 3", labels={1: "West"})
    predict(["East"], "'x' was fitted as numbers, but has 'East' in data row 1")
    assert qz.files.lookup(predict.data, "x", ["North", 3]) == [1, 3]


def test_labels_after_a_csv_of_codes(fit_to):
    predict = fit_to([1, 2, 3])
    predict([3, 1], [3, 1], labels=REGIONS)
    predict(["3 - West", "1"], [3, 1])


def test_text_keeps_its_spelling(fit_to):
    predict = fit_to(["01", "1", "NA", "TRUE", "7"], text="x", not_missing="NA", formula="y ~ C(x)")
    predict(["1", "01"], ["1", "01"])
    predict(["NA", "", "007"], ["NA", NAN, "7"])
    predict(["true"], ["TRUE"])


def test_an_anchored_scale_of_which_only_numbers_recur(fit_to):
    predict = fit_to(["1 - Poor", "2", "3 - Good"])
    predict([2, 2], ["2", "2"])
    predict([3, 2], ["3 - Good", "2"])
    predict([1, 2], ["1 - Poor", "2"], labels={1: "Poor", 3: "Good"})


def test_a_scale_that_was_turned_round_is_refused(fit_to):
    levels = ["1 - Poor", "2", "3", "4 - Good"]
    for predict in (fit_to(levels), fit_to(levels, codes="x")):
        predict(["4 - Poor", "2"], "the fitted file had it as 1")
        predict([4, 2], "but the fitted file had it as", labels={1: "Good", 4: "Poor"})


def test_a_turned_scale_is_noticed_by_labels_that_no_row_has_or_in_capitals(fit_to):
    predict = fit_to([1, 2, 3, 4], labels={1: "Poor", 4: "Good", 9: "Refused"})
    predict([2, 3], "the fitted file had it as", labels={1: "Good", 4: "Poor"})
    predict([1], "the fitted file had it as 4", labels={1: "GOOD"})
    predict(["1 - good"], "the fitted file had it as 4")
    predict([2, 4], [2, 4], labels={1: "POOR", 4: "GOOD", 8: "Refused"})


def test_a_label_that_is_another_number_than_its_code(fit_to):
    shifted = {1: "2", 2: "3", 3: "4"}
    predict = fit_to([1, 2, 3], text="x", formula="y ~ C(x)")
    predict([1, 2], ["2", "3"], labels=shifted)
    predict([1, 2, 3], ["2", "3", "4"], labels=shifted)
    predict = fit_to([1, 2, 3])
    predict([1, 2], "the code 1 with the label '2'", labels=shifted)
    predict([1, 2], [1, 2], codes="x", labels=shifted)


def test_a_missing_code_that_has_become_an_answer_is_kept(fit_to):
    predict = fit_to([1, 2, 3, 9], missing="Refused", labels=REGIONS)
    moved = {1: "North", 9: "West", 8: "Refused"}
    predict([1, 9, 8], ["North", "West", NAN], labels=moved)
    predict([1, 9, 8], ["North", "West", NAN], missing="Refused", labels=moved)
    predict([1, 9], ["North", NAN], missing="x=9", labels=moved)
    predict([1, 9], ["North", NAN], labels={1: "North", 9: "No answer"})


def test_the_fitted_files_ranges_and_labels_serve_for_bare_codes(fit_to):
    ranges = [{"lo": 900, "hi": 999}]
    predict = fit_to([20, 50, 96, 97, 999], labels={99: "Refused"}, declared=ranges)
    assert "901 in 1 row" in predict([30, 901, 998], [30, NAN, NAN])
    predict([901, 998], [901, NAN], not_missing=901)
    predict([30, 99], "in 1 row, which stands for no answer")
    predict([30, 99], [30, NAN], missing="x=99")
    predict([30, 99], [30, 99], not_missing="x=99")


def test_times_keep_the_day_that_their_clock_shows(fit_to):
    times = ["2024-01-01 00:00:00+01:00", "2024-07-02 00:00:00+02:00", "2024-07-03 00:00+02:00"]
    predict = fit_to(times, formula="y ~ I(x.dt.day)")
    assert predict.data["x"].dt.day.tolist()[:3] == [1, 2, 3]
    predict(["2024-03-05 00:30:00+09:00"], pd.to_datetime(["2024-03-05 00:30"]))


def test_an_amount_is_not_matched_by_its_unit(fit_to):
    fit_to(["None", "1 child", "2 children"])(["3 children"], ["3 children"])


def test_codes_that_are_letters(fit_to):
    labels = {"n": "North", "s": "South"}
    predict = fit_to(["n", "s"], codes="x", labels=labels)
    predict(["s", "n"], ["s", "n"], labels=labels)
    predict(["South"], ["s"])


@pytest.mark.parametrize(
    "dates",
    [
        ["2020-01-31", "2020-02-03", "2021-12-01"],
        ["31.01.2020", "3.2.2020", "01.12.2021"],
        ["1/31/2020", "2/3/2020", "12/1/2021"],
        ["31jan2020", "Feb 3, 2020", "1 December 2021"],
    ],
)
def test_a_trend_over_dates_in_text(fit_to, dates):
    predict = fit_to(dates, formula="y ~ I((x - x.min()).dt.days)")
    assert predict.data["x"].diff().dt.days.tolist()[1:3] == [3, 667]
    predict(["2022-03-04", ""], pd.to_datetime(["2022-03-04", None]))
    predict(["04/03/2022"], "the day or the month could come first")
    predict(["2022-03-04", "soon"], "must hold dates, but has 'soon' in data row 2")
    predict(["31/01/22"], "must hold dates")
    predict(["2022-13-01"], "must hold dates")


def test_dates_as_categories_across_formats(fit_to):
    days = pd.to_datetime(["2020-01-31", "2020-02-03"])
    fit_to(list(days.date), labels={}, formula="y ~ C(x)")(["2020-02-03"], days[1:])
    fit_to(list(days.astype(str)), formula="y ~ C(x)")(days.date[1:], ["2020-02-03"], labels={})


def test_truth_values(fit_to):
    predict = fit_to(["TRUE", "FALSE"])
    predict([1, 0], [True, False])
    predict([0, 1], [False, True], labels={0: "No", 1: "Yes"})
    predict([1, 2], "was fitted as true or false, but has 2 in data row 2")


def test_a_decimal_mark_settles_a_doubt_and_is_not_forced(fit_to):
    predict = fit_to(["1.200", "2.500", "3.100", "99,9"], decimal="comma", missing="99,9")
    assert "like the fitted ones" in predict(["1.234"], [1234])
    predict(["1234.5", "99.9"], [1234.5, NAN])
    predict(["1.234"], [1.234], decimal="point")
    predict(["1,234"], "decimal='comma' or thousands='comma'")


@pytest.mark.parametrize(
    "fields",
    [
        "../other.csv",
        {"missing": "999"},
        {"missing": [999]},
        {"labels": {"1": "a"}},
        {"labels": [[[1], "a"]]},
        {"labels": [[1, 2]]},
        {"labels": [[float("nan"), "a"]]},
        {"labels": [[10**400, "a"]]},
        {"decimal": ";"},
        {"ranges": [[1.0, "9"]]},
        {"ranges": [1.0, 9.0]},
        {"encoding": "utf-8"},
    ],
)
def test_a_damaged_record_is_refused(fields):
    for record in (fields, {"columns": [fields]}, {"columns": {"x": fields}}):
        data = pd.DataFrame({"x": [1]})
        data.attrs["quantilezoo"] = record
        with pytest.raises(qz.InputError, match="saved fit is damaged: its record of how"):
            qz.read(data, like=data)
        with pytest.raises(qz.InputError, match="saved fit is damaged: its record of how"):
            qz.files.lookup(data, "x", [1])
