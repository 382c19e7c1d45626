"""Whatever table is written comes back, to the last digit."""

import csv

from hypothesis import given, settings
from hypothesis import strategies as st

import quantilezoo as qz

QUICK = settings(derandomize=True, max_examples=40, deadline=None, database=None)
LABELS = st.text("abéЖ中 ,;|\t\"'", max_size=6).map(lambda middle: f"x{middle}y")
ROWS = st.lists(
    st.tuples(st.integers(-(2**63), 2**63 - 1), st.floats(allow_nan=False), LABELS),
    min_size=1,
    max_size=8,
)


@QUICK
@given(
    rows=ROWS,
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_delimited_text(tmp_path_factory, rows, delimiter, decimal, encoding, quoting):
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    rows = [(0, 0.5, "first"), *rows]  # 0.5 shows the decimal mark.
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
        writer.writerow(["count", "value", "label"])
        writer.writerows((n, repr(x).replace(".", decimal), label) for n, x, label in rows)
    assert list(qz.read(path).itertuples(index=False, name=None)) == rows


@QUICK
@given(
    cents=st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]),
    declared=st.booleans(),
)
def test_grouped_digits(tmp_path_factory, cents, marks, declared):
    path = tmp_path_factory.getbasetemp() / "grouped.csv"
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    path.write_text("id;pay\n" + "".join(f"x;{cell}\n" for cell in cells), encoding="utf-8")
    table = qz.read(path, decimal=marks[1] if declared else None)
    assert table["pay"].tolist() == [amount / 100 for amount in cents]
