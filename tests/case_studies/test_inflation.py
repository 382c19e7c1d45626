"""The inflation forecasts see nothing after their origin, and are scored rightly."""

from argparse import Namespace

import pandas as pd
import pytest

sm = pytest.importorskip("statsmodels.api")

from case_studies import inflation  # noqa: E402
from case_studies._study import Study  # noqa: E402
from tests.selection import slow_except  # noqa: E402


@pytest.mark.parametrize("name", slow_except(inflation.MODELS, list(inflation.MODELS)[:1]))
def test_a_forecast_is_the_same_without_the_later_quarters(name, tmp_path):
    study = Study("inflation", "", Namespace(quick=True, out=tmp_path))
    macro = sm.datasets.macrodata.load_pandas().data
    origin = pd.PeriodIndex(["1999Q4"], freq="Q")
    with_future, without = (
        inflation.forecast(study, inflation.GAPS, name, inflation.prepare(known), origin)[0]
        for known in (macro, macro[macro["year"] < 2000])
    )
    assert with_future.notna().all(axis=None)
    assert with_future.equals(without)


def test_the_pinball_loss_weighs_each_side_by_the_quantile():
    quantiles = pd.DataFrame({0.1: [1.0, 1.0]})
    assert inflation.pinball(quantiles, pd.Series([3.0, 0.0]))[0.1].tolist() == pytest.approx(
        [0.2, 0.9]
    )
