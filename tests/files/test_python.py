"""What `qz.read` offers a user of Python beyond the command line's flags."""

import json
import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("error::quantilezoo.DataWarning")

REGIONS = {1: "North", 2: "South", 9: "Refused"}


@pytest.fixture
def text_file(tmp_path):
    def write(content):
        (tmp_path / "a.csv").write_text(content)
        return tmp_path / "a.csv"

    return write


@pytest.fixture
def stata(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"wage": rng.normal(size=60), "age": rng.uniform(20, 60, 60), "region": [1, 2, 9] * 20}
    )
    pyreadstat.write_dta(table, tmp_path / "a.dta", variable_value_labels={"region": REGIONS})
    return tmp_path / "a.dta"


@pytest.mark.parametrize(
    ("missing", "counts"),
    [
        (-9, [2, 2]),
        ("-9", [2, 2]),
        (np.array([-9.0, 4]), [1, 2]),
        ({"a": -9}, [2, 3]),
        ({"a": [-9, 4], "b": 1.5}, [1, 2]),
        (["b=1,5"], [3, 2]),
    ],
)
def test_missing_takes_numbers_lists_and_dicts(text_file, missing, counts):
    with pytest.warns(qz.DataWarning, match="as missing= asks"):
        data = qz.read(text_file("a;b\n-9;1,5\n4;-9\n5;2\n"), missing=missing)
    assert data.count().tolist() == counts


def test_one_name_serves_for_a_list(text_file):
    path = text_file("age,a,g,e\nyears,,,\n01,2,3,4\n")
    assert qz.read(path, columns="age", text="age", skip_lines=2).to_dict("list") == {"age": ["01"]}


def test_an_error_has_its_fields_and_names_no_flag(text_file):
    with pytest.raises(qz.InputError) as caught:
        qz.read(text_file("a,b\n1,1\n2,x\n3,3\n"))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.argument, error.column, error.row) == ("missing", "b", 2)
    assert "pass missing={'b': ['x']} if that means no value, or text=['b']" in str(error)


def test_a_notice_points_at_the_callers_line(text_file):
    with pytest.warns(qz.DataWarning, match=r"missing={'agee': \[9\]}.*column 'age'") as caught:
        qz.read(text_file("age,b\n1,2\n"), missing={"agee": 9})
    assert caught[0].filename == __file__


def test_arguments_of_the_wrong_kind(stata):
    with pytest.raises(TypeError, match="path must be"):
        qz.read(3)
    with pytest.raises(TypeError, match="like must be"):
        qz.read(stata, like="fit.nc")
    with pytest.raises(TypeError, match="model must be"):
        qz.models.columns_for("probit", "y ~ x")
    with pytest.raises(qz.InputError, match="Did you mean 'wage'"):
        qz.read(stata, columns=["Wage"])


def test_a_new_file_is_read_like_a_saved_fits(stata, text_file, run, tmp_path):
    with pytest.warns(qz.DataWarning):
        model = qz.LinearQuantile("wage ~ region", qz.read(stata, missing={"region": "Refused"}))
    run(model, 20, 20).save(tmp_path / "fit.nc")
    like = qz.load(tmp_path / "fit.nc").model.data
    with pytest.warns(qz.DataWarning):
        new = qz.read(text_file("id,region\n1,2\n2,9\n3,1\n"), like=like)
    assert new.fillna("-").to_dict("list") == {"region": ["South", "-", "North"]}
    assert qz.files.lookup(like, "region", [2, "North", 7]) == ["South", "North", "7"]


def test_the_record_of_the_reading_is_plain_data(stata):
    data = qz.read(stata)
    assert json.loads(json.dumps(data.attrs)) == data[["region"]].attrs
    assert b"quantilezoo.files" not in pickle.dumps(data)


def test_a_models_needs_guide_the_reading(stata, text_file):
    with pytest.raises(qz.InputError, match=r"log\(region\) needs numbers.*codes=\['region'\]"):
        qz.read(stata, columns=qz.models.columns_for(qz.LinearQuantile, "wage ~ log(region)"))
    needed = qz.models.columns_for(qz.LinearQuantile, "y ~ I(day.dt.year)")
    data = qz.read(text_file("y,day,note\n1,31jan2024,a\n"), columns=needed)
    assert data.to_dict("list") == {"y": [1], "day": [pd.Timestamp("2024-01-31")]}


def test_what_a_dot_leaves_out_is_neither_read_nor_missed(stata):
    formula = "wage ~ . - region"
    data = qz.read(stata, columns=qz.models.columns_for(qz.LinearQuantile, formula))
    assert qz.LinearQuantile(formula, data).terms == ["Intercept", "age"]


def test_a_frame_is_left_as_it_was():
    frame = pd.DataFrame({0: [1.0, -9.0]})
    with pytest.warns(qz.DataWarning, match="in 1 row read as missing"):
        assert qz.read(frame, missing=-9)["0"].count() == 1
    assert (frame[0].tolist(), frame.attrs) == ([1, -9], {})


def test_missing_reaches_categories_and_zoned_times():
    times = pd.to_datetime(["2024-01-31 08:00", "1900-01-01 08:00"], utc=True)
    frame = pd.DataFrame({"n": pd.Categorical([1, 9]), "w": pd.Categorical(["a", "x"]), "t": times})
    with pytest.warns(qz.DataWarning, match="in 1 row read as missing"):
        data = qz.read(frame, missing=[9, "x", times[1]])
    assert data.isna().to_numpy().tolist() == [[False] * 3, [True] * 3]
    assert [list(data[name].cat.categories) for name in "nw"] == [[1], ["a"]]


@pytest.mark.parametrize(
    ("columns", "formula", "hint"),
    [(None, "wage ~ agee", "Did you mean 'age'"), (["wage"], "wage ~ age", "it was not read")],
)
def test_a_model_knows_the_columns_that_were_not_read(stata, columns, formula, hint):
    data = qz.read(stata, columns=columns or qz.models.columns_for(qz.LinearQuantile, formula))
    with pytest.raises(qz.InputError, match=hint):
        qz.LinearQuantile(formula, data)


@pytest.mark.parametrize(
    ("options", "notice"),
    [
        ({"not_missing": {"contry": "NA"}}, "names no column. Did you mean 'country'"),
        ({"like": pd.DataFrame({"Age": [1]})}, "No column is read, since like has none"),
    ],
)
def test_an_argument_that_fits_no_column_gets_a_notice(text_file, options, notice):
    with pytest.warns(qz.DataWarning, match=notice):
        qz.read(text_file("age,country\n31,NA\n45,Peru\n"), **options)


def test_bytes_are_not_taken_for_a_list_of_codes(text_file):
    with pytest.raises(qz.InputError, match="not b'NA'"):
        qz.read(text_file("age\n78\n65\n"), missing=b"NA")


def test_lookup_names_what_it_cannot_use(stata):
    with pytest.raises(qz.InputError, match="Did you mean 'region'"):
        qz.files.lookup(qz.read(stata), "regoin", [1])
    with pytest.raises(TypeError, match="data must be a DataFrame"):
        qz.files.lookup(stata, "region", [1])
