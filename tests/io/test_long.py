"""Long tables of means and of counts."""

import numpy as np
import pandas as pd
import pytest

from hamid_jax.errors import InputError
from hamid_jax.io.long.read import read_long
from hamid_jax.io.write import write_columns

FLAGS = dict.fromkeys(["time", "dt", "errors", "columns", "rows"])
COUNTS = """state,basis,t,outcome,count
0 1 x+,XYZ,0.5,001,3
0 1 x+,XYZ,0.5,110,2
z+ 1 x+,ZZZ,1,000,4
y- 0 0,ZZZ,1,010,1
"""
MEANS = """# a remark
state;observable;t;value;shots;drive
0 1 ...;X1;0,5;0,2;100;1
0 1 0;X1;0,5;0,6;300;1
1 1 1;Z2 Z3;0,5;-1;50;2
"""


def read(source, order=None, settings=(), sites=3, **flags):
    return read_long(source, (2,) * sites, settings, FLAGS | flags, order)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text)
        return path

    return save


def assert_same(found, expected):
    assert found.measured == expected.measured
    for own, other in zip(found.counts, expected.counts, strict=True):
        np.testing.assert_array_equal(own, other)


def test_counts_bring_their_experiments(saved):
    table = read(saved(COUNTS))
    assert table.measured == {"0 1 x+": ["XYZ", "ZZZ"], "y- 0 0": ["ZZZ"]}
    assert table.counts.outcomes[0].tolist() == [0, 0, 1]
    assert [each.tolist() for each in table.counts[:3]] == [
        [0, 0, 0, 1],
        [0, 0, 1, 0],
        [0, 0, 1, 1],
    ]


def test_qiskits_order_reverses_bases_and_outcomes(saved):
    table = read(saved(COUNTS), "qiskit")
    assert (table.measured["0 1 x+"][0], table.counts.outcomes[0].tolist()) == ("ZYX", [1, 0, 0])


def test_means_of_one_sample_are_weighted_by_their_shots(saved):
    trace = read(saved(MEANS), settings=["drive"]).trace
    np.testing.assert_allclose(trace.values, [[0.5, np.nan], [np.nan, -1]])
    assert (trace.repeats.tolist(), trace.settings["drive"].tolist()) == (
        [[400, 0], [0, 50]],
        [1, 2],
    )


@pytest.mark.parametrize("ending", ["csv", "xlsx", "json", "parquet"])
def test_a_spreadsheet_may_drop_leading_zeros(ending, saved, tmp_path):
    frame, path = pd.read_csv(saved(COUNTS)), tmp_path / f"numbers.{ending}"
    assert frame["outcome"].tolist() == [1, 110, 0, 10]
    getattr(frame, f"to_{ending.replace('xlsx', 'excel')}")(path)
    assert_same(read(path), read(saved(COUNTS)))
    assert_same(read(frame), read(saved(COUNTS)))


@pytest.mark.parametrize(
    "ending", ["csv", "csv.gz", "tsv", "npy", "npz", "mat", "xlsx", "h5", "parquet"]
)
def test_what_is_written_is_read(ending, saved, tmp_path):
    frame, path = pd.read_csv(saved(COUNTS), dtype={"outcome": str}), tmp_path / f"out.{ending}"
    write_columns(path, list(frame), [np.asarray(frame[name]) for name in frame])
    assert_same(read(path), read(saved(COUNTS)))


def test_dictionaries_of_counts_are_a_table(saved):
    circuits = {
        ("0 1 x+", "XYZ", 0.5): {"001": 3, "1 10": 2},
        ("0 1 x+", "ZZZ", 1): {"0x0": 4},
        ("y- 0 0", "ZZZ", 1): {"010": 1},
    }
    assert_same(table := read(circuits), read(saved(COUNTS)))
    assert "Qiskit" in table.trace.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",110,", ",1100,", "line 3: the outcome '1100' has 4 digits"),
        (",110,", ",11,", "line 3: the outcome '11' has 2 digits"),
        (",110,", ",120,", "line 3: '120' is no outcome"),
        (",110,", ",1.1E+02,", "line 3: a spreadsheet has rounded"),
        ("000,4", "000,-4", r"line 4: `count` \(-4\) is negative"),
        ("000,4", "000,0.4", "line 4: `count`.* is no whole number"),
        ("ZZZ,1,010", "ZQZ,1,010", "line 5: 'ZQZ' is no basis"),
        ("y- 0 0", "y- 0 up", "line 5: 'up' is not a state"),
        ("y- 0 0", "y- 0", "line 5: 2 words for 3 qubits"),
        ("ZZZ,1,010", "ZZZ,,010", "line 5: `t` is missing"),
        ("010,1", "010", "line 5 .* has 4 fields"),
        ("outcome", "bits", "no column is named 'outcome'"),
    ],
)
def test_bad_input_names_the_row_and_the_cause(old, new, message, saved):
    with pytest.raises(InputError, match=message):
        read(saved(COUNTS.replace(old, new)))


def test_outcomes_that_a_spreadsheet_cut_to_15_digits_are_refused():
    rng = np.random.default_rng(0)
    outcomes = ["1" + "".join(rng.choice(["0", "1"], 14)) + "00000" for _ in range(50)]
    frame = pd.DataFrame({"state": "0 ...", "basis": "Z...", "t": 1, "outcome": outcomes})
    with pytest.raises(InputError, match="only zeros after"):
        read(frame, sites=20)


def test_a_column_for_each_channel_is_no_long_table(saved):
    assert read(saved("t,state,count\n0,1,2\n1,2,3\n")) is None


def counts_read(path, text):
    path.write_text(text)
    reading = dict.fromkeys(["time", "dt", "errors", "columns", "rows"])
    table = read_long(path, (2,), [], reading, None)
    return table.counts.count.tolist(), " ".join(table.trace.notes)


@pytest.mark.parametrize("name", ["count", "counts", "N", "shots", "frequency"])
def test_counts_may_have_another_name(name, tmp_path):
    text = f"state,basis,t,outcome,{name}\n0,Z,1,0,7\n0,Z,1,1,3\n"
    assert counts_read(tmp_path / "a.csv", text) == ([7, 3], "")


def test_no_column_of_numbers_and_no_repeat_is_passed_over_in_silence(tmp_path):
    counts, notes = counts_read(
        tmp_path / "a.csv", "state,basis,t,outcome,shots,hits\n0,Z,1,0,2,7\n0,Z,1,1,2,3\n"
    )
    assert (counts, "'shots', 'hits' were not used" in notes) == ([1, 1], True)
    notes = counts_read(tmp_path / "a.csv", "state,basis,t,outcome,count\n0,Z,1,0,7\n0,Z,1,0,3\n")[
        1
    ]
    assert "1 row repeats an earlier one" in notes
