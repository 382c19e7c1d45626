"""What a model tells of its data."""

import pandas as pd

import quantilezoo as qz


def test_a_saved_fit_says_nothing_of_columns_that_it_does_not_use(mroz, run, tmp_path):
    labels = {"city": {0: "country", 1: "town"}, "inlf": {0: "secret no", 1: "secret yes"}}
    mroz[["hours", "city", "inlf"]].to_stata(tmp_path / "a.dta", value_labels=labels)
    model = qz.TobitQuantile("hours ~ city", qz.read(tmp_path / "a.dta"), quantile=0.8)
    run(model, 5, 0, 1).save(tmp_path / "fit.nc")
    saved = (tmp_path / "fit.nc").read_bytes()
    assert b"country" in saved and b"secret" not in saved


def test_data_is_a_copy_of_what_is_in_use(mroz):
    offset = pd.Series(0.1, mroz.index)
    model = qz.Poisson("kidslt6 ~ age", mroz, offset=offset, cluster=mroz["educ"].to_numpy())
    assert isinstance(model, qz.Model) and model.predictors == ["age"]
    data = model.data
    data["age"] = 0
    pd.testing.assert_frame_equal(model.data, mroz[["kidslt6", "age"]], check_dtype=False)
