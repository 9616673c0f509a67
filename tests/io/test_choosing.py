"""--column, --rows, complex columns, settings and several sources in one trace."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from hamid_jax.errors import InputError
from hamid_jax.io.read import read_trace
from hamid_jax.io.record import Trace
from hamid_jax.io.request import parse_columns
from hamid_jax.io.write import write_trace

T = np.arange(6) / 2
A, B = np.array([1, 0.25, -0.125, 0.75, 0.5, 0]), np.array([0, 0.5, 0.375, -1, 0.25, 0.125])
Z = A + 1j * B
DETUNINGS = np.array([-1.0, 0.5, 2.0])
CHEVRON = np.cos(np.outer(DETUNINGS, T))
LONG = pd.DataFrame({"t": np.tile(T, 3), "det": np.repeat(DETUNINGS, 6), "p": CHEVRON.ravel()})
NEEDS = {"det": ["p"]}


def check(trace, *columns, times=T):
    assert_array_equal(trace.times, times)
    assert_array_equal(trace.values, np.column_stack(columns))


def check_chevron(trace):
    check(trace, LONG.p, times=LONG.t)
    assert_array_equal(trace.settings["det"], LONG.det)
    assert trace.repeats is None


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        if isinstance(content, np.ndarray):
            np.savetxt(path, content)
        else:
            path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return path

    return save


def test_parse_columns():
    flags = ['p0=[1, 0, "I"]/prob', " p1 = y[series=X] "]
    assert parse_columns(flags) == {"p0": '[1, 0, "I"]/prob', "p1": "y[series=X]"}
    for bad, message in [(["p"], "NAME=SOURCE"), (["=a"], "NAME=SOURCE"), (["p=a", "p=b"], "two")]:
        with pytest.raises(InputError, match=message):
            parse_columns(bad)


@pytest.mark.parametrize("name", ["Signal", "a/b", "V [ref=2]", "z/real", "7"])
def test_column_takes_any_name_literally(save, name):
    path = save(pd.DataFrame({"t": T, "V": B, "z": B, name: A}))
    check(read_trace(path, ["p"], columns={"p": name}), A)
    check(read_trace({"t": T, "V": B, "z": B, name: A}, ["p"], columns={"p": name}), A)


def test_column_by_number(save):
    check(read_trace(save(np.c_[T, A, B]), ["p", "q"], columns={"p": "3"}), B, A)
    check(read_trace(save(np.c_[T, A, B]), ["p"], columns={"p": "3"}, dt=0.5), B)
    for arrays in ({"m": np.c_[T, A, B], "other": np.eye(3)}, {"m": np.array([A, A, B]), "t": T}):
        check(read_trace(arrays, ["p"], columns={"p": "m/3"}), B)


def test_the_times_beside_a_matrix_are_its_first_column():
    arrays = {"t": T, "m": np.c_[A, B + 2], "names": np.array(["p", "sigma"])}
    trace = read_trace(arrays, ["p"], time="1", errors=["3"])
    check(trace, A)
    assert_array_equal(trace.errors[:, 0], B + 2)


def test_an_array_may_be_named_by_a_number():
    check(read_trace({"0": A}, ["p"], columns={"p": "0"}, dt=0.5), A)
    check(read_trace({"0": np.c_[B, A]}, ["p"], columns={"p": "0/2"}, dt=0.5), A)


def test_each_array_of_records_has_its_own_times_and_errors(tmp_path):
    def records(times, values, error):
        return np.rec.fromarrays([times, values, 0 * times + error], names="wait,prob,error")

    arrays = {'[0, "I"]': records(T, A, 0.1), '[0, "X"]': records(T[:4] + 2, B[:4], 0.2)}
    np.savez(tmp_path / "data.npz", **arrays)
    columns = {"p": '[0, "I"]/prob', "q": '[0, "X"]/prob'}
    trace = read_trace(tmp_path / "data.npz", ["p", "q"], columns=columns, errors=["error"])
    gap = [np.nan] * 2
    check(trace, [*A, *gap], [*gap, *gap, *B[:4]], times=np.arange(8) / 2)
    assert_array_equal(trace.errors[4], [0.1, 0.2])
    assert trace.notes == () and trace.repeats is None
    with pytest.raises(InputError, match=r"""several arrays.*--column 'prob=\[0, "I"\]/prob'"""):
        read_trace(tmp_path / "data.npz", ["prob"])
    with pytest.raises(InputError, match=r"""\[0, "X"\]/prob' \(4,\).*--column p=SOURCE"""):
        read_trace(tmp_path / "data.npz", ["p"])


def test_labels_choose_rows_of_a_long_table(save):
    """The layout of Qiskit Experiments' table of curve data."""
    series = [("X", "raw", A), ("Y", "raw", B), ("X", "fitted", 0 * A)]
    frames = [
        pd.DataFrame({"xval": T, "yval": y, "yerr": 0.1, "series_name": name, "category": kind})
        for name, kind, y in series
    ]
    path = save(pd.concat(frames, ignore_index=True).to_csv())
    columns = {"x": "yval[series_name=X, category=raw]", "y": "yval[series_name=Y]"}
    trace = read_trace(path, ["x", "y"], columns=columns, errors=["yerr"])
    check(trace, A, B)
    assert trace.notes == ()
    mixed = read_trace(path, ["x"], columns={"x": "yval"}, time="xval")
    assert "differ in 'series_name', 'category'" in mixed.notes[-1]
    with pytest.raises(InputError, match="never 'Z'; choose from 'X', 'Y'"):
        read_trace(path, ["x"], columns={"x": "yval[series_name=Z]"})
    row = read_trace(LONG, ["p"], columns={"p": "p[det=.5]"}, dt=0.5)
    check(row, CHEVRON[1])


@pytest.mark.parametrize("rows", [":-2", "1:4", "::2", " 2 : ", slice(np.int64(1), None, 3)])
def test_rows_keep_their_times(save, rows):
    kept = (
        rows
        if isinstance(rows, slice)
        else slice(*(int(e) if e.strip() else None for e in rows.split(":")))
    )
    check(read_trace(save(np.c_[T, A]), ["p"], rows=rows), A[kept], times=T[kept])
    check(read_trace(A, ["p"], rows=rows, dt=0.5), A[kept], times=T[kept])


def test_rows_left_out_may_hold_anything(save):
    for source in (
        save("x,p\n0,1\n1,2\n2,3\n0,bad\n0,inf\n"),
        {"x": [0, 1, 2, 0, 0], "p": [1, 2, 3, 0, 1]},
    ):
        check(read_trace(source, ["p"], rows=":-2"), [1, 2, 3], times=[0, 1, 2])
    with pytest.raises(InputError, match="sample 4"):
        read_trace([1, 2, 3, np.inf], ["p"], dt=1, rows="1:")


def test_calibration_rows_with_words_for_times_count_as_rows(save):
    path = save("t,p\n0,1\n1,2\n2,3\n3,4\ncal0,0\ncal1,1\n")
    trace = read_trace(path, ["p"], rows=":-2")
    check(trace, [1, 2, 3, 4], times=[0, 1, 2, 3])


@pytest.mark.parametrize(
    "spell",
    [
        str,
        "{0.real}{0.imag:+}j".format,
        "{0.real} + {0.imag}i".format,
        "({0.real:e}+{0.imag:e}j)".format,
    ],
)
def test_complex_text(save, spell):
    body = "".join(
        f"{t},{spell(z).replace('+ -', '- ')}\n" for t, z in zip(T, Z.tolist(), strict=True)
    )
    for header in ("", "t,re\n", "t,S21\n"):
        check(read_trace(save(header + body), ["re", "im"]), A, B)


def test_complex_columns_fill_two_channels(save, tmp_path):
    savemat(tmp_path / "a.mat", {"t": T, "fid": Z})
    pairs = np.rec.fromarrays([A, B], names="real,imag")
    for source in (np.c_[T, Z], save(np.c_[T, Z]), tmp_path / "a.mat", {"t": T, "z": pairs}):
        check(read_trace(source, ["I", "Q"]), A, B)
    for source in (Z, pairs, save(Z)):
        trace = read_trace(source, ["I", "Q"], dt=0.5)
        check(trace, A, B)
        assert trace.notes == ()
    rows = np.tile([Z, 2 * Z], 2)
    assert_array_equal(read_trace(rows, list("abcd"), dt=1).values[:6], np.c_[A, B, 2 * A, 2 * B])
    both = {"t": T, "z": Z, "w": 2 * Z, "p": A}
    check(read_trace(both, ["I", "Q", "p"], columns={"I": "z"}), A, B, A)
    check(read_trace(both, ["I", "p", "Q"], columns={"I": "w", "Q": "w"}), 2 * A, A, 2 * B)
    check(read_trace(both, ["I", "Q"], columns={"I": "z/imag", "Q": "w/real"}), B, 2 * A)


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".npz", ".mat", ".xlsx", ".h5", ".parquet"])
def test_settings_are_written_and_read_back(tmp_path, suffix):
    written = Trace(LONG.t.values, LONG[["p"]].values, ("p",), settings={"det": LONG.det.values})
    write_trace(tmp_path / f"a{suffix}", written)
    trace = read_trace(tmp_path / f"a{suffix}", ["p"], settings=NEEDS)
    check_chevron(trace)
    assert trace.notes == ()


def test_long_tables_in_any_order(save):
    by_time = LONG.sort_values(["t", "det"], ascending=[True, False])
    for frame in (
        by_time,
        LONG[["det", "t", "p"]].rename(columns={"t": "x"}),
        LONG.set_index(["det", "t"]),
    ):
        trace = read_trace(frame, ["p"], settings=NEEDS)
        check_chevron(trace)
        assert trace.notes == ()
    check_chevron(read_trace(LONG.sample(frac=1, random_state=0), ["p"], settings=NEEDS))
    check_chevron(read_trace(save(by_time[["det", "p"]]), ["p"], settings=NEEDS, dt=0.5))
    check_chevron(read_trace(save(LONG.values), ["p"], settings=NEEDS, columns={"det": "2"}))
    check_chevron(read_trace({"x": LONG.t, "det": LONG.det, "p": LONG.p}, ["p"], settings=NEEDS))


def test_blank_lines_between_the_scans_of_a_setting(save):
    blocks = [io.StringIO() for _ in DETUNINGS]
    for block, (_, scan) in zip(blocks, LONG.groupby("det"), strict=True):
        np.savetxt(block, scan[["det", "t", "p"]])
    path = save(
        '# det\tt\tp\n# "Detuning"\t"Time"\t"P"\n# 3\t6\n' + "\n".join(b.getvalue() for b in blocks)
    )
    trace = read_trace(path, ["p"], settings=NEEDS, dt=0.5)
    check_chevron(trace)
    assert trace.notes == ()


def test_a_matrix_with_a_vector_for_each_axis():
    for name, matrix in [("p", CHEVRON), ("p", CHEVRON.T), ("data", CHEVRON)]:
        check_chevron(read_trace({"t": T, "det": DETUNINGS, name: matrix}, ["p"], settings=NEEDS))
    square = {"t": T[:3], "det": DETUNINGS, "p": CHEVRON[:, :3]}
    with pytest.raises(InputError, match=r"either axis.*p=p\[detuning,t\]"):
        read_trace(square, ["p"], settings=NEEDS)
    trace = read_trace(square, ["p"], settings=NEEDS, columns={"p": "p[det,t]"})
    assert_array_equal(trace.values[:, 0], CHEVRON[:, :3].ravel())
    shots = read_trace({"t": T, "m": np.array([A, B])}, ["p"], columns={"p": "m[shots,t]"})
    check(shots, (A + B) / 2)


def test_only_rows_equal_in_time_and_settings_are_averaged():
    trace = read_trace(pd.concat([LONG, LONG[:2].assign(p=0.0)]), ["p"], settings=NEEDS)
    assert trace.repeats[:, 0].tolist() == [2, 2] + [1] * 16
    assert_allclose(trace.values[:, 0] * trace.repeats[:, 0], LONG.p)
    assert "differ in 'det'" in read_trace(LONG, ["p"]).notes[-1]


def test_a_setting_is_zero_where_no_channel_needs_it():
    plain = pd.DataFrame({"t": T, "q": A})
    for source in ([LONG, plain], pd.concat([LONG, plain])):
        trace = read_trace(source, ["p", "q"], settings=NEEDS)
        assert_array_equal(trace.settings["det"], np.repeat([-1, 0, 0.5, 2], 6))
        assert_array_equal(trace.values[6:12], np.c_[np.nan * A, A])


def test_a_file_for_each_value_of_a_setting():
    runs = [{"t": T, "det": det, "p": row} for det, row in zip(DETUNINGS, CHEVRON, strict=True)]
    check_chevron(read_trace(runs[::-1], ["p"], settings=NEEDS))


def test_several_sources_by_name_or_in_order(save):
    def table(**columns):
        return save(pd.DataFrame({"t": T, **columns}))

    for sources, options, noted in [
        ([table(q=B), table(p=A)], {}, False),
        ([table(q=B), np.c_[T, A]], {}, False),
        ((save(A), save(B[None])), {"dt": 0.5}, False),
        ([{"t": T, "signal": A}, table(signal=B)], {}, True),
        ([table(y=A, n=T), table(y=B, n=T)], {"columns": {"p": "y", "q": "y"}}, False),
    ]:
        trace = read_trace(sources, ["p", "q"], **options)
        check(trace, A, B)
        assert bool(trace.notes) == noted
    check(read_trace([save(np.c_[T, Z]), table(r=T)], ["p", "q", "r"]), A, B, T)
    check(read_trace([table(p=A), table(q=B)], ["p", "q"], rows="1:"), A[1:], B[1:], times=T[1:])


def test_a_nested_list_is_one_array():
    for source in (np.c_[T, A].tolist(), [T, A], np.c_[T, A].astype(str).tolist()):
        check(read_trace(source, ["p"]), A)


def test_runs_of_one_channel_are_averaged():
    for runs in ([{"t": T, "p": A}, {"t": T, "p": B}], [np.c_[T, A], np.c_[T, B]]):
        trace = read_trace(runs, ["p"])
        check(trace, (A + B) / 2)
        assert (trace.repeats == 2).all() and "averaged" in trace.notes[0]


def test_times_equal_to_rounding_are_one():
    times = np.arange(6) * 0.1
    rounded = read_trace([{"t": times, "p": A}, {"t": np.float32(times), "q": B}], ["p", "q"])
    check(rounded, A, B, times=times)
    offset = read_trace([{"t": 1e9 + T, "p": A}, {"t": 1e9 + T + 0.25, "q": B}], ["p", "q"])
    assert len(offset.times) == 12


@pytest.mark.parametrize(
    ("source", "channels", "options", "message"),
    [
        (LONG, ["p"], {"columns": {"t": "det"}}, "neither a channel nor a setting.*--time"),
        (LONG, ["p"], {"columns": {"p": "dett"}}, "did you mean 'det'.*'t', 'det', 'p'"),
        (LONG, ["p", "q"], {"columns": {"q": "p"}}, "both channel 'p' and channel 'q'"),
        (LONG, ["p", "q"], {"columns": {"q": "3"}}, "both channel 'p' and channel 'q'"),
        (LONG, ["p"], {"settings": {"amp": ["p"]}}, "no column is named 'amp'.*--column amp="),
        (LONG.values, ["p"], {"settings": NEEDS}, "no names.*--column det="),
        (
            LONG.replace(0.5, np.nan).assign(t=LONG.t),
            ["p"],
            {"settings": NEEDS},
            "sample 7.*missing",
        ),
        (LONG, ["p"], {"rows": "5"}, "not a range"),
        (LONG, ["p"], {"rows": "::0"}, "not a range"),
        (LONG, ["p"], {"rows": "50:"}, "none of the 18 rows"),
        (Z, ["p"], {"dt": 1}, "complex.*/real"),
        (Z, ["p", "q"], {}, "no time column"),
        (np.c_[T, Z], ["p"], {}, "complex"),
        ({"t": T, "z": Z, "w": Z}, ["p", "q"], {}, "'z'.*'w'.*--column p="),
        ({"t": T, "p": Z, "q": A}, ["p", "q"], {}, "complex"),
        ({"t": T, "p": CHEVRON}, ["p"], {"columns": {"p": "p"}}, "neither time nor a setting"),
        ({"t": T, "p": CHEVRON}, ["p"], {}, r"more axes than time.*p\[shots,t\]"),
        (LONG[:0], ["p"], {}, "no rows"),
        ([LONG, LONG], ["p", "q"], {}, "no column is named 'q'"),
        ([LONG, np.c_[T, A]], ["p"], {}, "left for them are none"),
        ([np.c_[T, A, B]] * 2, ["p", "q"], {}, "4 columns of values.*--column"),
        ([LONG, {"t": T, "q": A + np.inf}], ["p", "q"], {}, "^trace 2: sample 1"),
    ],
)
def test_refusals_name_the_cause(source, channels, options, message):
    with pytest.raises(InputError, match=message):
        read_trace(source, channels, **options)
