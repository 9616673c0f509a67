"""The manual's commands and code run as written, except that sweeps get fewer trials."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import yaml
from matplotlib.image import imread

import hamid_jax
from bench.pictures import pictures_of, run_page
from hamid_jax.model.model import load_model
from hamid_jax.study.settings import Settings
from tests.commands import EXAMPLES, ROOT, finish, hamid, start
from tests.oracles import values_of

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


# These pages have many models to compile, or many processes to start.
SLOW = ("sweeps", "experiments", "development", "estimators", "reports", "cluster", "models")
SLOW += ("pulses", "suite", "results", "plans", "loop", "entering", "figures")
TUTORIAL = ROOT / "docs" / "tutorial.md"


def blocks_of(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def blocks(language):
    return [
        pytest.param(block, id=f"{page.stem}-{k}", marks=[pytest.mark.slow] * (page.stem in SLOW))
        for page in PAGES
        if not page.stem.startswith(("tutorial", "gallery"))
        for k, block in enumerate(blocks_of(page, language))
    ]


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    (tmp_path / "results").symlink_to(ROOT / "results")
    return tmp_path


@pytest.mark.parametrize("block", blocks("sh"))
def test_commands(block, checkout, request):
    for line in block.splitlines():
        words = shlex.split(line, comments=True)
        env = dict([words.pop(0).split("=")]) if "=" in words[0] else {}
        if words[0] == "make":
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
            continue
        if words[0] == "python":
            finish(start(python=words[1:], cwd=checkout))
            continue
        assert words.pop(0) == "hamid"
        if "hydra/launcher=slurm" in words:
            request.getfixturevalue("slurm")
        shorter = ["trials=16", "figures=false"] * (words[0] == "sweep")
        out = hamid(*words, *shorter, cwd=checkout, env=env)[0]
        if words[0] in ("sweep", "report"):
            assert "The report is in" in out
            assert "unsupported" not in out
        elif words[0] == "suite" and words[1] in ("run", "score"):
            assert "The board is in" in out
        elif words[0] == "identify":
            assert_identified(out, yaml.safe_load((checkout / words[3]).read_text()))


def assert_identified(out, document):
    if out.startswith("{"):
        assert json.loads(out)["status"] == "ok"
        found = {
            name: (p["value"], p["stderr"]) for name, p in json.loads(out)["parameters"].items()
        }
    else:
        assert out.startswith("status: ok")
        found = {n: (float(v), float(e)) for n, v, e in re.findall(r"(\w+) +(\S+) ± (\S+)", out)}
        shown = {own.get("label", name): name for name, own in document["parameters"].items()}
        found = {shown.get(label, label): own for label, own in found.items()}
    for name, truth in values_of(document).items():
        assert abs(found[name][0] - truth) < 4 * found[name][1]


def assert_prints_what_it_shows(page, language, folder):
    shell = ["bash", "-e"] if language == "sh" else [sys.executable]
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    line = [*shell, "-c", "\n".join(blocks_of(page, language))]
    done = subprocess.run(line, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    def words(text):  # the last digits may differ between processors
        return " ".join(re.findall(r"[A-Za-z_]{2,}", text))

    for shown in blocks_of(page, "text"):
        assert words(shown) in words(done.stdout)


@pytest.mark.slow
def test_the_tutorial_runs_in_an_empty_folder_and_prints_what_it_shows(tmp_path):
    assert_prints_what_it_shows(TUTORIAL, "sh", tmp_path)
    assert (tmp_path / "noise" / "report.html").exists()
    assert json.loads((tmp_path / "result.json").read_text())["derived"]["cycles"]["interval"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "language"), [("plan", "sh"), ("week", "python")])
def test_so_do_those_of_a_plan_and_of_a_week(name, language, tmp_path):
    assert_prints_what_it_shows(ROOT / "docs" / f"tutorial-{name}.md", language, tmp_path)
    assert (tmp_path / f"{name}.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gallery", "tutorial-robustness"])
def test_each_picture_comes_from_the_commands_beside_it(name, needs, tmp_path):
    needs(shutil.which("pdflatex"), "LaTeX; install texlive-latex-base")
    page = ROOT / "docs" / f"{name}.md"
    run_page(page, tmp_path)
    for picture in pictures_of(page):
        made, kept = (imread(folder / picture) for folder in (tmp_path, page.parent / "pictures"))
        assert made.shape == kept.shape and np.abs(made - kept).mean() < 0.02


@pytest.mark.parametrize("block", blocks("python"))
def test_code(block, checkout):
    if "def restarts" in block:  # which the page's commands run
        assert block in (EXAMPLES / "plugin" / "restarts.py").read_text()
        return
    printed = finish(start(python=("-c", block), cwd=checkout))[0]
    starts = (
        ("ok 0.929", "ok 0.930") if "Learner" in block else ("ok 0.001", "% Standard deviation")
    )
    assert printed.startswith(starts)


@pytest.mark.parametrize("block", blocks("yaml"))
def test_models(block):
    document = yaml.safe_load(block)
    if "experiments" in document:
        assert not hamid_jax.check(document).unidentifiable
    else:
        assert load_model(document).parameters


@pytest.mark.slow
def test_the_tutorial_of_terms_finds_them(checkout):
    (block,) = blocks_of(ROOT / "docs" / "tutorial-terms.md", "python")
    printed = finish(start(python=("-c", block), cwd=checkout))[0]
    assert printed.startswith("status: ok\nterms, 12 of 43")
    assert "often misses" in (checkout / "runs/terms/report.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        if path.startswith("https://"):
            continue
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_every_file_that_is_named_exists():
    for page in ("how-it-works.md", "development.md", "many-body.md"):
        for path in re.findall(r"`([\w/]+\.(?:py|yaml))`", (ROOT / "docs" / page).read_text()):
            folders = (ROOT, ROOT / "hamid_jax", ROOT / "hamid_jax" / "fit")
            assert any((folder / path).exists() for folder in folders), path


def test_every_key_and_public_name_is_documented():
    keys, api = ((ROOT / "docs" / name).read_text() for name in ("sweeps.md", "api.md"))
    assert not [key.name for key in fields(Settings) if f"`{key.name}`" not in keys]
    assert not [name for name in hamid_jax.__all__ if f"`{name}" not in api]
