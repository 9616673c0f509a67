"""Arrays, binary files and the round trip through every format."""

import io
import struct
import zipfile
import zlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.read import read_trace
from hamid_jax.io.record import Trace
from hamid_jax.io.write import write_trace

T, V = np.arange(6) / 2, np.array([1, 0.25, -0.125, 0.75, 0.5, 0])
BOTH = np.column_stack([T, V])
RECORDS = np.rec.fromarrays([T, V], names="wait,SX")
SUFFIXES = [".csv", ".tsv", ".txt", ".dat", ".npy", ".npz", ".xlsx", ".csv.gz", ".h5", ".parquet"]


def check(source, **options):
    trace = read_trace(source, ["sx"], **options)
    assert_array_equal(np.column_stack([trace.times, trace.values]), BOTH)


@pytest.mark.parametrize("array", [BOTH, BOTH.T, RECORDS, BOTH.astype(">f4"), BOTH + 0j])
def test_arrays(tmp_path, array):
    check(array)
    np.save(tmp_path / "a.npy", array)
    check(tmp_path / "a.npy")
    np.savez_compressed(tmp_path / "a.npz", array, shots=100)
    check(tmp_path / "a.npz")


def test_vectors_and_frames():
    for vector in (V, V[None], V[:, None]):
        check(vector, dt=0.5)
    frame = pd.DataFrame({"t": T, "note": "ok", "sx": V})
    for source in (frame, frame.set_index("t"), frame.convert_dtypes(), pd.DataFrame(BOTH)):
        check(source)
    masked = read_trace(np.ma.masked_less(V, 0), ["sx"], dt=1)
    assert np.isnan(masked.values[:, 0]).tolist() == (V < 0).tolist()


@pytest.mark.parametrize(
    "arrays",
    [
        {"sx": V, "amplitude": T + 1, "t": T, "shots": 5, "fit": np.ones(3)},
        {"sx": V, "x": T},
        {"data": V[None], "times": T},
        {"data": BOTH},
    ],
)
def test_named_arrays_in_any_order(tmp_path, arrays):
    check(arrays)
    np.savez(tmp_path / "a.npz", **arrays, settings={"never": "loaded"})
    check(tmp_path / "a.npz")
    for content, options in [
        (arrays, {"do_compression": True}),
        (arrays, {"format": "4"}),
        ({"run": arrays, "who": "me"}, {}),
    ]:
        savemat(tmp_path / "a.mat", content, **options)
        check(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"a": T, "b": T * 2, "sx": V}, "which array is time.*--time"),
        ({"t": T[1:], "sx": V}, "5 samples"),
        ({"t": T, "sz": V}, "no array is named 'sx'"),
        ({"t": T, "sx": V * 1j}, "complex"),
        ({"t": np.arange(6).astype("datetime64[s]"), "sx": V}, "dates"),
        ({"q0": RECORDS, "q1": RECORDS}, "several arrays"),
        (np.ones((3, 4, 5)), r"shape \(3, 4, 5\)"),
        (np.zeros((limits.SAMPLES + 1, 2)), "200,000 samples"),
        ([[1, 2], [3]], "not a table"),
    ],
)
def test_refusals_name_the_cause(source, message):
    with pytest.raises(InputError, match=message):
        read_trace(source, ["sx"])


def test_nothing_is_unpickled(tmp_path):
    class Toucher:
        def __reduce__(self):
            return (tmp_path / "touched").touch, ()

    np.save(tmp_path / "a.npy", np.array([Toucher(), 1]))
    np.savez(tmp_path / "a.npz", t=T, sx=np.array([Toucher(), 1]))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="unpickled"):
            read_trace(tmp_path / name, ["sx"])
    assert not (tmp_path / "touched").exists()


def test_claimed_sizes_are_refused(tmp_path):
    npy, packed, mat = io.BytesIO(), io.BytesIO(), io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}
    np.lib.format.write_array_header_1_0(npy, header)
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("a.npy", b"")
        archive.infolist()[0].file_size = limits.TRACE_UNPACKED_BYTES + 1
    savemat(mat, {"sx": V})
    plain, bomb = mat.getvalue(), zlib.compress(struct.pack("<II", 14, 2**31))
    for content, message in [
        (npy.getvalue(), "more than the file holds"),
        (packed.getvalue(), "when unpacked"),
        (plain[:128] + struct.pack("<II", 15, len(bomb)) + bomb, "damaged"),
        (plain[:160] + struct.pack("<ii", 2**20, 2**20) + plain[168:], "damaged"),
        (plain[:145] + b"\x08" + plain[146:], "damaged"),  # complex, with no imaginary part
        (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "7.3 is HDF5"),
    ]:
        (tmp_path / "a").write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_trace(tmp_path / "a", ["sx"])


@pytest.mark.parametrize(
    "suffix", [".npy", ".npz", ".mat", ".xlsx", ".hdf5", ".parquet", ".csv.gz"]
)
def test_whole_files_read_and_cut_ones_do_not(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    write_trace(path, Trace(T, V[:, None], ("sx",)))
    check(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        read_trace(path, ["sx"])


def test_workbook_with_a_title_a_margin_and_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    for row in [["shots", 100], ["gain", 2]]:
        book.active.append(row)
    sheet = book.create_sheet("run")
    for row in [["Ramsey"], [], [None, "t (ns)", "Sx"], *([None, *r] for r in BOTH.tolist())]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    check(tmp_path / "a.xlsx")
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="several sheets"):
        read_trace(tmp_path / "a.xlsx", ["sx"])


def test_written_text(tmp_path):
    trace = Trace(T[:2], np.array([[0.1, 1], [np.nan, 2]]), ("=SUM(A1)", "T"))
    write_trace(tmp_path / "a.csv", trace)
    assert (tmp_path / "a.csv").read_text() == 'time,"\'=SUM(A1)",T\n0.0,0.1,1.0\n0.5,nan,2.0\n'
    for name, message in {
        "a.pdf": "end the name",
        "a.mat": "MATLAB",
        "a.csv/b.csv": "be w",
    }.items():
        with pytest.raises(InputError, match=message):
            write_trace(tmp_path / name, trace)


NAMES = ["=SUM(A1)", "<script>", "a,b", "a;b", "#x", "1", "0", "two words", 'q"', "t", "T", "time"]
NAMES += ["σ", "-", "nan", "x (V)", "x", "@a", "a/b"]
FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@st.composite
def traces(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    times = sorted(draw(st.lists(FLOATS, min_size=2, max_size=6, unique=True)))

    def block(numbers):
        row = st.lists(numbers, min_size=len(names), max_size=len(names))
        return np.array(draw(st.lists(row, min_size=len(times), max_size=len(times))))

    values = block(FLOATS | st.just(np.nan))
    values[draw(st.integers(0, len(times) - 1)), np.isnan(values).all(axis=0)] = 1.234
    errors = np.where(np.isnan(values), np.nan, block(st.floats(1e-9, 1e9)))
    return Trace(np.array(times), values, tuple(names), errors if draw(st.booleans()) else None)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(trace=traces(), suffix=st.sampled_from(SUFFIXES))
def test_round_trip(tmp_path_factory, trace, suffix):
    path = tmp_path_factory.getbasetemp() / f"round{suffix}"
    write_trace(path, trace)
    errors = None if trace.errors is None else [f"{name}_err" for name in trace.channels]
    back = read_trace(path, trace.channels, errors=errors)
    assert_array_equal(back.times, trace.times)
    assert_array_equal(back.values, trace.values)
    assert_array_equal(back.errors, trace.errors)
    assert back.notes == ()
