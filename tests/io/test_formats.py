"""HDF5, netCDF-4, Parquet, gzip and xarray, in the layouts that laboratories' software saves."""

import base64
import gzip
import json
import subprocess
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.read import read_trace
from hamid_jax.io.request import parse_columns

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
T = np.arange(6) / 2
A, B = np.array([1, 0.25, -0.125, 0.75, 0.5, 0]), np.array([0, 0.5, 0.375, -1, 0.25, 0.125])
AMPS = np.array([0.1, 0.2, 0.3])
GRID = np.cos(np.outer(AMPS, T))


def check(trace, *columns, times=T):
    assert_array_equal(trace.times, times)
    assert_array_equal(trace.values, np.column_stack(columns))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.fixture(params=["in memory", "netCDF-4", "netCDF-3"])
def stored(request, path):
    def stored(data):
        if request.param == "in memory":
            return data
        is_complex = isinstance(data, xr.Dataset) and "iq" in data  # which netCDF-3 cannot hold
        if request.param == "netCDF-3" and not is_complex:
            data.to_netcdf(path, engine="scipy")
        else:
            data.to_netcdf(path, engine="h5netcdf", invalid_netcdf=True)
        return path

    return stored


def test_quantify(stored):
    """Names are attributes, and two calibration points end the scan."""

    def variable(values, name, title, unit):
        return "dim_0", np.append(values, [0, 1]), {"name": name, "long_name": title, "units": unit}

    arrays = {"y0": variable(A, "I", "Voltage I", "V"), "y1": variable(B, "Q", "Voltage Q", "V")}
    source = stored(xr.Dataset(arrays, {"x0": variable(T, "width", "Pulse width", "s")}))
    for channels, options in [(["y0", "y1"], {"time": "x0"}), (["I", "Q"], {})]:
        trace = read_trace(source, channels, rows=":-2", **options)
        check(trace, A, B)
        assert trace.notes == ()
    check(read_trace(source, ["p"], columns={"p": "Voltage Q"}, rows=":6"), B)
    with pytest.raises(InputError, match=r"'y0' \('I'\) \(8,\).*--column p="):
        read_trace(source, ["p"])


@pytest.mark.parametrize("order", [("amp", "length"), ("length", "amp")])
def test_a_grid_of_time_and_a_setting(stored, order):
    data = xr.Dataset({"p": (("amp", "length"), GRID)}, {"amp": AMPS, "length": T})
    source = stored(data.transpose(*order))
    for options in ({}, {"dt": 0.5}, {"time": "length"}):
        trace = read_trace(source, ["p"], settings={"amp": ["p"]}, rows=":-2", **options)
        check(trace, GRID[:, :-2].ravel(), times=np.tile(T[:-2], 3))
        assert_array_equal(trace.settings["amp"], np.repeat(AMPS, 4))
    check(read_trace(source, ["p"], columns={"p": "p[amp=0.2]"}), GRID[1])
    with pytest.raises(InputError, match=r"runs over 'amp' \(0.1, 0.2, 0.3\).*p\[amp=0.1\]"):
        read_trace(source, ["p"], time="length")


def test_labelled_axes_repetitions_and_complex_values(stored):
    iq = np.array([[A + 1j * B + 1, A + 1j * B - 1], [B + 0j, B + 0j]])
    data = xr.Dataset(
        {"iq": (("qubit", "repetition", "tau"), iq)}, {"qubit": ["q0", "q1"], "tau": T}
    )
    source = stored(data)
    for where in ("iq[qubit=q0]", "iq/q0"):
        trace = read_trace(source, ["I", "Q"], columns={"I": where})
        check(trace, A, B)
        assert (trace.repeats == 2).all() and len(trace.notes) == 1
    check(read_trace(source, ["q1"]), B)
    check(read_trace(source, ["p"], columns={"p": "iq[qubit=q0,repetition=0]/real"}), A + 1)


def test_data_arrays_and_variables_with_times_of_their_own(stored):
    check(read_trace(stored(xr.DataArray(A, {"t": T})), ["p"]), A)
    check(read_trace(xr.DataArray(A, {"t": T}, name="population"), ["p"]), A)
    data = xr.Dataset({"p": ("t1", A), "q": ("t2", B)}, {"t1": T, "t2": T + 10})
    trace = read_trace(stored(data), ["p", "q"])
    check(trace, np.r_[A, A * np.nan], np.r_[B * np.nan, B], times=np.r_[T, T + 10])


def test_packed_and_missing_values_of_netcdf(path):
    values = np.where(A < 0, np.nan, A)
    packing = {"dtype": "int16", "scale_factor": 0.125, "add_offset": 1.0, "_FillValue": -99}
    encoding = {"p": {**packing, "zlib": True, "shuffle": True, "fletcher32": True}}
    xr.Dataset({"p": ("t", values)}, {"t": T}).to_netcdf(path, engine="h5netcdf", encoding=encoding)
    check(read_trace(path, ["p"]), values)


@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
def test_groups_have_their_own_times(path, compression):
    with h5py.File(path, "w") as file:
        file["time"] = T + 100
        for run, (times, values) in {"run 1": (T, A), "run 2": (2 * T, B)}.items():
            file.create_dataset(f"{run}/delay", data=times, compression=compression, chunks=(4,))
            file.create_dataset(f"{run}/q0/p", data=values, compression=compression)
        file["loop"] = file["/"]
        file["latest"] = h5py.SoftLink("/run 2/q0/p")
    check(read_trace(path, ["p"], columns={"p": "/run 1/q0/p"}), A)
    check(read_trace(path, ["p"], columns={"p": "latest"}), B, times=2 * T)
    with pytest.raises(InputError, match=r"'run 2/q0/p'.*--column 'p=run 1/q0/p'"):
        read_trace(path, ["p"])


def test_a_matrix_with_its_names_beside_it(path):
    with h5py.File(path, "w") as file:
        file["data"], file["names"] = np.c_[T, B, A], ["x", "q", "p"]
    check(read_trace(path, ["p", "q"]), A, B)


def test_matlab_73(path):
    def put(file, name, array, kind):
        file[name] = np.transpose(array)
        file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return file[name].ref

    with h5py.File(path, "w", userblock_size=512) as file:
        put(file, "run/t", T[None], "double")
        put(file, "run/fid", np.rec.fromarrays([A, B], names="real,imag")[:, None], "double")
        put(file, "who", np.uint16([list(b"nobody")]), "char")
        put(file, "m", np.c_[B, A], "double")
        texts = [put(file, f"#refs#/{c}", np.uint16([[ord(c)]]), "char") for c in "qp"]
        put(file, "names", np.array([texts], dtype=h5py.ref_dtype), "cell")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    check(read_trace(path, ["re", "im"], columns={"re": "run/fid"}), A, B)
    check(read_trace(path, ["p", "q"]), A, B)


def test_labber(path):
    text = h5py.string_dtype()
    names = [("Pulse - Delay", ""), ("Drive", ""), ("Signal", "Real"), ("Signal", "Imaginary")]
    with h5py.File(path, "w") as file:
        file["Data/Channel names"] = np.array(names, dtype=[("name", text), ("info", text)])
        file["Data/Data"] = np.stack([*np.meshgrid(AMPS, T)[::-1], GRID.T, -GRID.T], axis=1)
        file["Data/Time stamp"] = np.arange(3.0)
        file["Traces/Scope"] = np.tile(A[:, None, None], 18) + np.arange(18)
        file["Traces/Scope_t0dt"] = [[0, 0.5]]
    columns = {"I": "Signal", "amp": "Drive"}
    trace = read_trace(path, ["I", "Q"], columns=columns, settings={"amp": ["I", "Q"]})
    check(trace, GRID.ravel(), -GRID.ravel(), times=np.tile(T, 3))
    check(read_trace(path, ["p"], columns={"p": "Scope[step=7]"}), A + 7)


def test_labbers_appended_logs_are_named_and_can_be_chosen(path):
    text = h5py.string_dtype()
    names = np.array([("Amplitude", ""), ("Signal", "")], dtype=[("name", text), ("info", text)])
    with h5py.File(path, "w") as file:
        for group, signal in (("", A), ("Log_2/", B)):
            file[f"{group}Data/Channel names"] = names
            file[f"{group}Data/Data"] = np.stack([T, signal], axis=1)[:, :, None]
    first = read_trace(path, ["p"], columns={"p": "Signal"})
    np.testing.assert_array_equal(first.values[:, 0], A)
    assert "Log_2" in " ".join(first.notes)
    check(read_trace(path, ["p"], columns={"p": "Log_2/Signal"}), B)


def test_qcodes_arrays_in_base64(path):
    def array(values, **facts):
        content = {"__ndarray__": base64.b64encode(values.astype("<f8").tobytes()).decode()}
        content |= {"__data_type__": "<f8", "__shape__": [len(values)]}
        return {"ndarray": {"__object__": "array", "__content__": content}, **facts}

    arrays = {"p": array(A), "duration": array(T, is_setpoint=True, unit="us")}
    path.write_text(json.dumps({"metadata": {"durations": [1, 2, 3]}, "arrays": arrays}))
    check(read_trace(path, ["p"]), A)
    arrays["p"]["ndarray"]["__content__"]["__shape__"] = [1000]
    path.write_text(json.dumps({"arrays": arrays}))
    with pytest.raises(InputError, match="damaged"):
        read_trace(path, ["p"])


def test_no_link_out_of_a_file_is_followed(tmp_path, path):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["p"] = A
    A.tofile(tmp_path / "raw")
    layout = h5py.VirtualLayout(A.shape, float)
    layout[:] = h5py.VirtualSource(other, "p", A.shape)
    with h5py.File(path, "w") as file:
        file["t"], file["own"] = T, B
        file["link"], file["group"] = h5py.ExternalLink(other, "p"), h5py.ExternalLink(other, "/")
        file["soft"] = h5py.SoftLink("/group/p")
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("raw", A.shape, float, external=str(tmp_path / "raw"))
    check(read_trace(path, ["own"]), B)
    for name in ("link", "soft", "group/p", "virtual", "raw"):
        with pytest.raises(InputError, match="no link out of a file"):
            read_trace(path, ["p"], columns={"p": name})


def bomb():
    """A gigabyte of zeros, deflated. Every full flush starts anew, so its block can be repeated."""
    packer = zlib.compressobj()
    first, further = (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in "12")
    return first + 1023 * further


def test_hdf5_sizes_are_refused(path):
    with h5py.File(path, "w") as file:
        file["fine"] = A
        file.create_dataset("long", (10**12,), complex, chunks=(1000,))
        file.create_dataset("many", (limits.SAMPLES + 1,), float)
        lying = file.create_dataset("lying", (6,), float, compression="gzip")
        lying.id.write_direct_chunk((0,), bomb())
        file.create_dataset("scaled", data=A, scaleoffset=3)
    check(read_trace(path, ["fine"], dt=0.5), A)
    for name, message in {
        "long": "when unpacked",
        "many": "200,000 samples",
        "lying": "damaged",
        "scaled": "neither gzip nor LZF",
    }.items():
        with pytest.raises(InputError, match=message):
            read_trace(path, [name], dt=1)


@pytest.mark.slow
def test_damage_that_makes_the_library_loop_is_reported(path):
    with h5py.File(path, "w") as file:
        file["p"] = A
        file["p"].attrs["name"] = "x"
    content = bytearray(path.read_bytes())
    content[content.index(b"GCOL") + 24] = 40  # the string's size, which now ends among zeros
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_trace(path, ["p"], dt=1)


def test_parquet(path):
    frame = pd.DataFrame({"x": T, "kind": ["a", None] * 3, "p": A, "shots": [[1, 2]] * 6})
    for saved in (frame, frame.set_index("x"), frame.convert_dtypes(), pd.DataFrame(np.c_[T, A])):
        saved.to_parquet(path, row_group_size=4)
        check(read_trace(path, ["p"]), A)
    pd.DataFrame({"p": A}, pd.RangeIndex(50, 350, 50, name="x")).to_parquet(path)
    check(read_trace(path, ["p"]), A, times=100 * T + 50)
    iq = pa.StructArray.from_arrays([A, B], ["real", "imag"])
    pq.write_table(pa.table({"t": T, "iq": iq, "kind": list("aaabbb")}), path, compression="zstd")
    check(read_trace(path, ["I", "Q"], columns={"I": "iq[kind=b]"}), A[3:], B[3:], times=T[3:])


def test_parquet_sizes_are_refused(path):
    pq.write_table(pa.table({"p": np.zeros(limits.SAMPLES + 1)}), path)
    with pytest.raises(InputError, match="200,000 samples"):
        read_trace(path, ["p"], dt=1)
    column = pa.array(np.zeros(limits.SAMPLES))
    pq.write_table(pa.table({f"p{k}": column for k in range(600)}), path)
    with pytest.raises(InputError, match="when unpacked"):
        read_trace(path, ["p1"], dt=1)


def test_a_range_index_that_no_longer_fits_invents_no_times(path):
    table = pa.Table.from_pandas(pd.DataFrame({"p": A}, pd.RangeIndex(0, 12, 2, name="t")))
    for changed in (table.slice(2), pa.concat_tables([table, table])):
        pq.write_table(changed, path)
        with pytest.raises(InputError, match="times were lost"):
            read_trace(path, ["p"])
    check(read_trace(path, ["p"], dt=0.5, rows=":6"), A)


def test_an_empty_group_of_rows(path):
    table = pa.table({"t": T, "p": A})
    with pq.ParquetWriter(path, table.schema) as writer:
        for part in (table.slice(0, 2), table.slice(2, 0), table.slice(2)):
            writer.write_table(part)
    check(read_trace(path, ["p"]), A)


def test_labbers_steps_have_their_own_times_and_lengths(path):
    text = h5py.string_dtype()
    with h5py.File(path, "w") as file:
        file["Data/Channel names"] = np.array([("amp", "")], [("name", text), ("info", text)])
        file["Data/Data"] = np.arange(2.0).reshape(2, 1, 1)
        file["Traces/y"] = np.stack([A, B], axis=1)[:, None]
        file["Traces/y_t0dt"], file["Traces/y_N"] = [[0, 0.5], [1, 2]], [6, 4]
    check(read_trace(path, ["p"], columns={"p": "y[step=0]"}), A)
    check(read_trace(path, ["p"], columns={"p": "y[amp=1]"}), B[:4], times=1 + 4 * T[:4])
    with pytest.raises(InputError, match="also runs over 'step'"):
        read_trace(path, ["y"])


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdfs_default_fill_and_unsigned_integers(path, engine):
    packed = np.uint16(30000 * (A + 1)).view(np.int16)
    attributes = {"_Unsigned": "true", "scale_factor": 1 / 30000, "add_offset": -1.0}
    arrays = {"p": ("t", np.where(T > 2, 9.969209968386869e36, A)), "q": ("t", packed, attributes)}
    unfilled = {"p": {"_FillValue": None}}
    xr.Dataset(arrays, {"t": T}).to_netcdf(path, engine=engine, encoding=unfilled)
    trace = read_trace(path, ["p", "q"])
    assert_allclose(trace.values, np.c_[np.where(T > 2, np.nan, A), A], atol=1e-12)


def test_an_axis_is_averaged_on_request(stored, path):
    values = np.array([[A + 1, B], [A - 1, B]])
    data = xr.Dataset({"y": (("loops", "qubit", "t"), values)}, {"qubit": ["q0", "mean"], "t": T})
    trace = read_trace(stored(data), ["p"], columns={"p": "y[qubit=q0,loops=mean]"})
    check(trace, A)
    assert trace.notes == ()
    check(read_trace(stored(data), ["p"], columns={"p": "y[qubit=mean,loops=mean]"}), B)
    with pytest.raises(InputError, match=r"\[loops=mean\]"):
        read_trace(stored(data), ["p"], columns={"p": "y[qubit=q0]"})
    table = pd.DataFrame({"x": np.tile(T, 2), "k": np.repeat([0, 1], 6), "y": values[:, 0].ravel()})
    for options in ({}, {"dt": 0.5}):
        check(read_trace(table, ["p"], columns={"p": "y[k=mean]"}, **options), A)


def test_columns_that_an_attribute_names(path):
    with h5py.File(path, "w") as file:
        file["run/Data"] = np.c_[T, B, A]
        file["run/Data"].attrs["column_names"] = np.array([b"Time (s)", b"w0 (V)", b"w3 (V)"])
    check(read_trace(path, ["p"], columns={"p": "w3"}), A)
    check(read_trace(path, ["p"], columns={"p": "Data/2"}), B)


FRAME = pd.DataFrame({"t": T, "p": np.where(T == 1, np.nan, A)})


@pytest.mark.parametrize(
    "text",
    [
        *(
            FRAME.to_json(orient=kind)
            for kind in ("records", "columns", "values", "split", "table")
        ),
        FRAME.to_json(orient="records", lines=True),
        json.dumps({"who": "me", "run": FRAME.to_dict("list")}, indent=2),
        '{"shots": 100}\n' + FRAME.to_csv(index=False),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json(path, text, encoding):
    path.write_text(text, encoding)
    check(read_trace(path, ["p"]), FRAME["p"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"##TITLE= aspirin\n##JCAMP-DX= 5.0\n1 2\n3 4\n", "JCAMP-DX.*nmrglue"),
        (b"TDSm\x0e\0\0\0", "TDMS.*npTDMS"),
        (b"CDF\x05\0\0", "nccopy"),
        (b'{"t": [0, 1, 2], "p": [1, ', "JSON file is damaged"),
    ],
)
def test_what_is_not_read_is_named_with_its_cure(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_trace(path, ["p"])


def test_gzip_holds_any_format_within_the_limit(tmp_path, path, monkeypatch):
    np.save(tmp_path / "a.npy", np.c_[T, A])
    text = pd.DataFrame({"t": T, "p": A}).to_csv().encode()
    for content in (text, (tmp_path / "a.npy").read_bytes()):
        path.write_bytes(gzip.compress(content))
        check(read_trace(path, ["p"]), A)
    monkeypatch.setattr(limits, "TRACE_FILE_BYTES", 10**4)
    for content, message in [
        (gzip.compress(bytes(10**5)) + gzip.compress(text), "when unpacked"),
        (gzip.compress(gzip.compress(text)), "twice"),
        (gzip.compress(b""), "empty"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_trace(path, ["p"])


def test_text_needs_no_large_library(path):
    path.write_text("t,p\n0,1\n1,2\n")
    code = (
        "import sys; from hamid_jax.io.read import read_trace; read_trace(sys.argv[1], ['p']); "
        "print(sorted({'pandas', 'pyarrow', 'h5py', 'scipy', 'jax', 'xarray'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code, path], capture_output=True, cwd=ROOT)
    assert run.stdout.strip() == b"[]", run.stderr


@pytest.mark.skipif(not SHARED.is_dir(), reason="the laboratories' data are not in ../shared")
@pytest.mark.parametrize(
    ("name", "shape", "last_time"),
    [
        ("chevron", (861, 1), 0.2),
        ("complex-fid", (1024, 2), 20.46),
        ("quantify-iq", (123, 2), 4.896e-5),
        ("qutrit-decay", (501, 3), 40),
        ("two-arrays", (40, 2), 19500),
    ],
)
def test_laboratory_files(name, shape, last_time):
    folder = SHARED / "fits" / name
    expected = json.loads((folder / "expected.json").read_text())
    model = yaml.safe_load((folder / "model.yaml").read_text())
    channels = [key for experiment in model["experiments"] for key in experiment["measure"]]
    pairs = list(zip(expected["flags"][::2], expected["flags"][1::2], strict=True))
    options = {flag[2:]: value for flag, value in pairs if flag != "--column"}
    trace = read_trace(
        [folder / file for file in np.atleast_1d(expected.get("file", "trace.csv"))],
        channels,
        columns=parse_columns([value for flag, value in pairs if flag == "--column"]),
        settings=dict.fromkeys(model.get("settings", ()), channels),
        **options,
    )
    assert trace.values.shape == shape and np.isfinite(trace.values).all()
    assert_allclose(trace.times[-1], last_time)
    assert trace.notes == ()
