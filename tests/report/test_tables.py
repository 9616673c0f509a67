import csv
import io
import shutil
import subprocess
from pathlib import Path

import pytest

import hamid_jax
from hamid_jax.report.build import write_report
from hamid_jax.report.formats import as_csv
from hamid_jax.report.notices import notices
from hamid_jax.report.tables import caption, display_table
from hamid_jax.study.columns import COLUMNS
from tests.report.synthetic import NAMES, cell, chains, grid, published, summary


def awkward():
    refusal = {"trials": 0, "state": "error", "reason": "=a & b\n{c} #1 ~^\\ σ ≤ 2 " * 3}
    return summary(cell("_a", names=NAMES) + cell("*b", **refusal) + cell("[c]", trials=9))


def test_csv_has_every_column_to_ten_digits():
    table = summary(cell(mean=1 / 3, rel_error_pct=-2.5, seed=2**40 + 1)).table
    row = next(csv.DictReader(io.StringIO(as_csv(table[table.columns[::-1]]))))
    assert list(row) == list(COLUMNS)
    assert (row["mean"], row["rel_error_pct"], row["coverage"]) == ("0.3333333333", "-2.5", "")
    assert row["seed"] == str(2**40 + 1)


def test_shared_settings_move_to_the_caption():
    table = published().table
    shown = display_table(table)
    assert list(shown.columns[:3]) == ["estimator", "σ", "param"]
    assert "n = 3, dt = 0.0598, samples = 335, trials = 4000" in caption(table)
    assert "σ" not in caption(table)
    assert len(shown.to_string(index=False).splitlines()[0]) <= 100
    assert notices(table) == []


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.01784, 0.00021, "0.0178(2)"),
        (0.5, 0.0097, "0.50(1)"),
        (1234.5, 27.0, "1234(27)"),
        (3.21e-13, 4e-15, "3.21(4)e-13"),
        (0.25, 0.0, "0.25"),
        (0.25, 1e-17, "0.25"),
        (float("inf"), float("nan"), "inf"),
    ],
)
def test_standard_errors_are_bracketed_digits(value, error, text):
    assert display_table(summary(cell(std=value, std_se=error)).table)["std"][0] == text


def test_long_cells_show_two_parameters_and_refused_cells_say_why():
    shown = display_table(chains().table)
    ml, paper = (shown[(shown["n"] == "50") & (shown["estimator"] == e)] for e in ("ml", "paper"))
    assert [name.split(":")[0] for name in ml["param"]] == ["median", "worst"]
    assert ml["param"].iloc[1] == "worst: δ₄₈"
    assert list(paper["note"]) == ["unsupported: too many roots; use estimator=ml"]


def test_notices_count_cells_and_trials_not_rows():
    refusal = {"estimator": "markov", "trials": 0, "state": "unsupported", "reason": "too big"}
    rows = cell(trials=100, pooled=7) + cell(dt=0.4) + cell(n=6, **refusal) + cell(n=8, **refusal)
    table = summary(rows).table
    unfinished, refused, aliased, pooled = notices(table)
    assert "4100 of 8000 trials" in unfinished and "same command again" in unfinished
    assert refused.startswith("2 of 4 cells (estimator = markov; n = 6, 8")
    assert refused.endswith("unsupported: too big")
    assert "1 of 4 cells" in aliased and "(0.36)" in aliased
    assert pooled.startswith("7 of 4100 trials")
    assert list(display_table(table)["note"]).count("aliased") == 5


def test_reasons_that_differ_in_numbers_alone_share_a_notice():
    rows = [cell(n=n, trials=0, state="unsupported", reason=f"{n} qubits") for n in (6, 8)]
    (notice,) = notices(summary(rows[0] + rows[1]).table)
    assert notice.endswith("are unsupported, the first: 6 qubits")


def test_names_stay_text(tmp_path):
    write_report(awkward(), tmp_path, figures=False)
    fields, md, tex = ((tmp_path / f"summary.{e}").read_text("utf-8") for e in ("csv", "md", "tex"))
    rows = list(csv.DictReader(io.StringIO(fields)))
    assert rows[1]["parameter"] == "'=SUM(A1)" and rows[5]["reason"].startswith("'=")
    assert "<script>" not in md and r"\_hidden" in md and r"50% \$x^\$" in md
    bars = {line.replace(r"\|", "").count("|") for line in md.splitlines() if line[:1] == "|"}
    assert len(bars) == 1
    assert r"\_a & " in tex and "{[}c] & " in tex
    whole = hamid_jax.table(tmp_path, parameters=NAMES, format="latex")
    assert r"50\% \$x\textasciicircum{}\$" in whole and r"\textless{}script" in whole
    assert md.index("unfinished") < md.index("|") and "The run is unfinished" in tex
    assert r"\label{tab:summary}" in tex and "same command" not in tex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("make", [awkward, chains, lambda: summary([])])
def test_latex_compiles(tmp_path, make):
    write_report(make(), tmp_path, figures=False)
    (tmp_path / "main.tex").write_text(
        r"\documentclass{article}\usepackage{longtable}"
        r"\begin{document}\input{summary}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=60)
    assert run.returncode == 0, run.stdout[-1000:]


def test_cells_with_missing_settings_are_kept():
    lost = dict.fromkeys(["samples", "truth", "crb", "aliased", "nyquist_dt"], float("nan"))
    rows = grid(sigma=[0.1, 0.2]) + cell(sigma=0.3, trials=0, state="error", reason="why", **lost)
    assert display_table(summary(rows).table)["note"].iloc[-1] == "error: why"


def test_the_manual_lists_every_column():
    manual = (Path(__file__).parents[2] / "docs/reports.md").read_text("utf-8")
    assert [name for name in COLUMNS if f"| `{name}` |" not in manual] == []
