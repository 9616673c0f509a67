import re
import subprocess
import sys
from base64 import b64decode

import matplotlib as mpl
import pytest

from hamid_jax.report.build import write_report
from tests.report.synthetic import NAMES, cell, grid, summary


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    sweep = summary(grid(sigma=[0.01, 0.1], names=[NAMES], trials=[100]), "<b>$^$")
    out = tmp_path_factory.mktemp("report")
    return sweep, out, write_report(sweep, out)


def test_every_file_is_returned(report):
    _, out, written = report
    assert set(written) == {path for path in out.rglob("*") if path.is_file()}
    assert {out / "figures/spread_vs_sigma.png", out / "figures/boxes.pdf"} < set(written)


def test_page_is_self_contained_and_escaped(report):
    _, out, written = report
    page = (out / "report.html").read_text("utf-8")
    images = [
        b64decode(s.removeprefix("data:image/png;base64,")) for s in re.findall('src="(.*?)"', page)
    ]
    assert images == [path.read_bytes() for path in written if path.suffix == ".png"]
    assert "<script" not in page and "&lt;script&gt;" in page and "&lt;cpu&gt;" in page
    assert page.index("200 of 8000 trials") < page.index("<img")


def test_pdfs_embed_truetype_fonts_and_no_type_3(report):
    pdfs = [path.read_bytes() for path in report[2] if path.suffix == ".pdf"]
    assert pdfs and all(b"/FontFile2" in pdf and b"/Type3" not in pdf for pdf in pdfs)


def test_bytes_depend_on_the_summary_alone(report, tmp_path):
    sweep, _, written = report
    with mpl.rc_context({"font.size": 30, "text.usetex": True, "savefig.bbox": "tight"}):
        again = write_report(sweep, tmp_path)
        assert mpl.rcParams["font.size"] == 30
    assert [path.read_bytes() for path in again] == [path.read_bytes() for path in written]
    assert b"CreationDate" not in (tmp_path / "figures/trace.pdf").read_bytes()


@pytest.mark.parametrize("figures", [True, False])
@pytest.mark.parametrize("rows", [[], cell(trials=0)])
def test_only_our_stale_figures_are_removed(tmp_path, figures, rows):
    (tmp_path / "figures").mkdir()
    for name in ("figures/spread_vs_dt.png", "figures/spread_vs_mine.png", "report.html"):
        (tmp_path / name).touch()
    write_report(summary(rows), tmp_path, figures=figures)
    assert [path.name for path in tmp_path.glob("figures/*")] == ["spread_vs_mine.png"]
    assert (tmp_path / "report.html").exists() == figures


def test_importing_the_report_does_not_import_matplotlib():
    code = "import sys, hamid_jax.report.build, hamid_jax.api.identification; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "matplotlib" not in run.stdout.split()
