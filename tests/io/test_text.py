"""Text files as people save them give the clean file's numbers, or a message with the cause."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from hamid_jax import limits
from hamid_jax.errors import InputError
from hamid_jax.io.read import read_trace

ROOT = Path(__file__).resolve().parents[2]
LAB = ROOT.parent / "shared" / "lab"
TIMES, VALUES = [0, 0.5, 1, 1.5], [1, 0.25, -0.125, 0.75]
BODY = "0,1\n0.5,0.25\n1,-0.125\n1.5,0.75\n"
CLEAN = "t,sx\n" + BODY
SPACED = BODY.replace(",", "  ")


def each(template):
    return "".join(
        template.format(i=i, t=t, v=v) + "\n"
        for i, (t, v) in enumerate(zip(TIMES, VALUES, strict=True))
    )


@pytest.fixture
def read(tmp_path):
    def read(content, channels=("sx",), **options):
        path = tmp_path / "trace.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, channels, **options)

    return read


ORDINARY = {
    "clean": CLEAN,
    "no header": BODY,
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligning tabs": "t\tsx\n0\t\t1\n0.5\t0.25\n1\t\t-0.125\n1.5\t0.75\n",
    "spaces": "  t  sx\n" + SPACED,
    "comma and space": CLEAN.replace(",", ", "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, spaces": CLEAN.replace(",", " ").replace(".", ","),
    "decimal commas, quoted": "t,sx\n" + each('"{t}"|"{v}"').replace(".", ",").replace("|", ","),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": "\nt,sx\n\n" + BODY.replace("\n1,", "\n,\n\n1,") + ",\n",
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("Zeit (µs),sx\n" + BODY).encode("cp1252"),
    "titles": "sep=,\nRun 7, of sx\nshots,1000\n2024,5\n\n" + CLEAN,
    "many settings": "".join(f"key{i},{i}\n" for i in range(40)) + CLEAN,
    "comment names": "# sx scan\n#\n# t sx\n# ----\n" + SPACED,
    "comment names, commas": "# t,sx\n" + SPACED,
    "comment label": "% columns: t sx\n" + SPACED,
    "comments between": "// a\n" + CLEAN.replace("\n1,", "\n// b, 3\n1,"),
    "remarks": "t sx\n" + each("{t} {v} # point {i}"),
    "units in names": "time (ns),SX [V]\n" + BODY,
    "units in names, spaces": "time (ns) Sx [arb. u.]\n" + SPACED,
    "units row": "t,sx\nns,V\n" + BODY,
    "unit of one": "t,sx\ns,1\n" + BODY,
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows": "t,sx\n" + BODY.replace("\n", ",\n"),
    "footer": CLEAN + "End of data\n",
    "text columns": "t,note,sx,day\n" + each('{t},"run 1, of\n2",{v},2024-01-02'),
    "exact case wins": "t,SX,sx\n" + each("{t},9,{v}"),
    "pandas index": ",t,sx\n" + each("{i},{t},{v}"),
    "pandas index twice": ",Unnamed: 0,x,sx\n" + each("{i},{i},{t},{v}"),
    "pandas numbers": "0,1\n" + each("{t:.1f},{v}"),
    "pandas numbers and index": ",0,1\n" + each("{i},{t},{v}"),
    "r row names": '"t" "sx"\n"1" 0 1\n"2" 0.5 0.25\n"3" 1 -0.125\n"4" 1.5 0.75\n',
    "fortran": each("{t:.4E} {v:.4E}").replace("E", "D"),
    "typeset minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("0.25", "０．２５"),
    "named rows": "t,0,0.5,1,1.5\nsx,1,0.25,-0.125,0.75\n",
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files_read_without_notes(read, name):
    trace = read(ORDINARY[name])
    assert (trace.times.tolist(), trace.values[:, 0].tolist()) == (TIMES, VALUES)
    assert (trace.notes, trace.errors, trace.channels) == ((), None, ("sx",))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("t,sx\n" + "\n".join(reversed(BODY.split())), "sorted"),
        (CLEAN.replace("0.5,0.25", "0.5,0\n0.5,0.5"), "averaged"),
        (CLEAN + "2", "incomplete"),
        (CLEAN + "2,1.5e-", "incomplete"),
        (each("{t:e},{v:e}") + "2.000000e+00,1.500000e-0", "incomplete"),
        (CLEAN + "mean,0.47\n", "footer"),
        (CLEAN + ",1.875\n", "no time"),
        ("# my data\n" + BODY, "in order"),
        (each("{t},{v},7"), "sx is column 2"),
        ("sx,t\n" + each("{v},{t}"), "from column 't'"),
        ("n,time,sx\n" + each("{i},{t},{v}"), "from column 'time'"),
        ("0 0.5 1 1.5\n1 0.25 -0.125 0.75\n", "rows were read as columns"),
    ],
)
def test_assumptions_are_noted(read, content, note):
    trace = read(content)
    assert (trace.times.tolist(), trace.values[:, 0].tolist()) == (TIMES, VALUES)
    assert len(trace.notes) == 1 and note in trace.notes[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("t,sx\n", {}, "no rows of numbers"),
        ("t,sx\n0,1\n", {}, "at least 2"),
        (b"\x01\x02\0\0abcdefgh", {}, "binary"),
        (CLEAN.replace("0.25", "0.2x5"), {}, r"line 3, column 'sx': '0.2x5' is not"),
        (CLEAN.replace("0,1", "0,l"), {}, "line 2.*'l'"),
        (BODY.replace("0,1", "O.0,1"), {}, "line 1.*'O.0'"),
        (CLEAN.replace("1.5,", "1.5o,"), {}, "line 5.*'1.5o'"),
        (CLEAN.replace("0.5,", "#DIV/0!,"), {}, "line 3.*#DIV/0!"),
        (CLEAN.replace("0.25", "1e999"), {}, "line 3.*infinite"),
        (CLEAN.replace("0.25", "1+2j"), {}, "complex"),
        (CLEAN.replace("0.25", "1.250.000"), {}, "line 3"),
        (CLEAN.replace("0.25", "0,25"), {}, "line 3.*3 fields"),
        ("t,sx\n0,0,1,0\n0,5,0,25\n1,0,0,5\n", {}, "decimal commas"),
        ("t a sx\n0 1 2\n1 3\n2 4 5\n", {}, "line 3.*2 fields"),
        ("t;sx\n1;1,234\n2;2,345\n", {}, "thousands"),
        (CLEAN + "# t,sy\n2,1\n3,1\n", {}, "line 6.*second table"),
        ("# pulse length e sx\n" + each("{t} 1 {v}"), {}, "does not split into 3"),
        ("t,a,b\n" + BODY, {}, "header has 3"),
        ("sx\n1,5\n2,5\n3,7\n", {"dt": 1}, "decimal commas"),
        ("t,sz\n" + BODY, {}, "no column is named 'sx'"),
        ("t,sx,sx\n" + each("{t},{v},1"), {}, "both match"),
        ("t,sx\n" + each("{t},"), {}, "holds no numbers"),
        ("t,sx\n" + each("2024-01-0{i} 10:00,{v}"), {}, "date.*--dt"),
        ("sx,sy\n" + BODY, {}, "no time column.*--dt"),
        (",sx\n" + each("{i},{v}"), {}, "only numbers the rows"),
        (each("{i},{t},{v}"), {}, "row numbers"),
        (each("{v},{t}"), {}, "does not rise"),
        (each("{v}"), {}, "no time column.*--dt"),
        (BODY, {"dt": 1}, "unclear"),
        (CLEAN, {"dt": 0}, "positive"),
        (CLEAN, {"dt": 1, "time": "t"}, "only one"),
        (CLEAN, {"time": "sx"}, "both time and channel"),
        (CLEAN, {"time": "3"}, "1 to 2"),
        (BODY, {"time": "t"}, "no names"),
        (CLEAN, {"errors": ["a", "b"]}, "one for all"),
        ("t,sx,e\n" + each("{t},{v},{i}"), {"errors": ["e"]}, "line 2.*positive"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    "content",
    [each("{v}"), each("{v}").replace(".", ","), "t,sx\n" + each("7,{v}"), "1 0.25 -0.125 0.75"],
)
def test_a_step_replaces_the_time_column(read, content):
    trace = read(content, dt=0.5)
    assert (trace.times.tolist(), trace.values[:, 0].tolist()) == (TIMES, VALUES)


@pytest.mark.parametrize("cell", ["", "NaN", "NA", "#N/A", '""'])
def test_missing_samples(read, cell):
    assert_array_equal(read(CLEAN.replace("0.25", cell)).values[:, 0], [1, np.nan, -0.125, 0.75])


def test_a_missing_sample_of_a_lone_column_keeps_its_step(read):
    assert_array_equal(read('sx\n1.5\n""\n2.5\n', dt=1).values[:, 0], [1.5, np.nan, 2.5])


def test_thousands_are_read_where_the_file_settles_them(read):
    assert read("t;sx\n950;0,5\n1.000;0,25\n1.050;1,125\n").times.tolist() == [950, 1000, 1050]


def test_names_choose_the_code_page(read):
    trace = read(("t,сигнал\n" + BODY).encode("cp1251"), ["Сигнал"])
    assert trace.values[:, 0].tolist() == VALUES


def test_errors_weight_repeated_times(read):
    trace = read("1,0,1\n6,0,2\n3,1,0.5\n", time="2", errors=["3"])
    assert_allclose(trace.values[:, 0], [2, 3])
    assert_allclose(trace.errors[:, 0], [0.8**0.5, 0.5])


def test_limits_and_paths(read, tmp_path):
    with pytest.raises(InputError, match="200,000 samples"):
        read("1\n" * (3 * limits.SAMPLES + 1), dt=1)
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(limits.TRACE_FILE_BYTES + 1)
    for name, message in {"big.csv": "limit", "none.csv": "no such file", "": "folder"}.items():
        with pytest.raises(InputError, match=message):
            read_trace(tmp_path / name, ["sx"])


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/cases/*/trace.csv")), ids=lambda p: p.parent.name
)
def test_cases(path):
    expected = np.genfromtxt(path, delimiter=",", names=True)
    trace = read_trace(path, expected.dtype.names[1:])
    assert_array_equal(np.column_stack([trace.times, trace.values]), expected.tolist())
    assert trace.notes == ()


@pytest.mark.skipif(not LAB.is_dir(), reason="the laboratories' data are not in ../shared/lab")
@pytest.mark.parametrize(
    ("name", "samples", "start"),
    [
        ("ramsey-transmon", 39, 50),
        ("rabi-nv", 25, 1e-8),
        ("ramsey-long", 1001, 0),
        ("cross-resonance", 81, 1.031111111e-7),
    ],
)
def test_laboratory_files(name, samples, start):
    expected = json.loads((LAB / name / "expected.json").read_text())
    model = yaml.safe_load((LAB / name / "model.yaml").read_text())
    channels = [key for experiment in model["experiments"] for key in experiment["measure"]]
    dt = float(expected["flags"][1]) if expected["flags"] else None
    trace = read_trace(LAB / name / expected["file"], channels, dt=dt)
    assert (trace.values.shape, trace.times[0]) == ((samples, len(channels)), start)
    assert trace.notes == () and np.isfinite(trace.values).all()
