"""The numbers of a table as text, with the digits that mean something."""

import numpy as np
import pandas as pd

_FIXED_PLACES = {
    **dict.fromkeys(["rank", "levels", "rows", "ess_bulk", "df"], 0),
    **dict.fromkeys(["seconds", "wall_seconds", "pareto_k", "statistic"], 2),
    **dict.fromkeys(["r_hat", "probability", "p_value"], 3),
    "inefficiency": 1,
}


def written(value: float, places: int) -> str:
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    if abs(value) >= 1e12 or (places > 8 and abs(value) < 10.0 ** (3 - places)):
        return f"{value:.2e}"
    if places > 8 and abs(value) < 1e-4:  # The exponent spares a run of zeros, and loses no digit.
        return f"{value:.{min(places + int(np.floor(np.log10(abs(value)))), 15)}e}"
    return f"{value:.{min(places, 20)}f}"


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Round each row to the second or third significant digit of its sd, or else to one decimal.

    The columns of `_FIXED_PLACES` have their own numbers of decimals.
    """
    by_row = np.ones(len(table), int)
    if "sd" in table:
        # A mean that has no sd keeps about three digits.
        rough = table["mean"].abs().clip(lower=1e-3).fillna(1) / 10 if "mean" in table else 0.1
        sd = table["sd"].fillna(rough)
        sd = sd.where(sd > 0, 0.1).to_numpy()
        by_row = np.maximum(0, 1 - np.floor(np.log10(sd / 3))).astype(int)
    columns = {}
    for name in table.select_dtypes("number"):
        places = np.broadcast_to(_FIXED_PLACES.get(name, by_row), len(table))
        columns[name] = list(map(written, table[name], places))
    if "p_value" in columns:
        columns["p_value"] = ["<0.001" if p == "0.000" else p for p in columns["p_value"]]
    return table.assign(**columns)
