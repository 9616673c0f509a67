"""Running the command as a user does."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"


def start(*arguments, cwd=None, env=None, python=("-m", "hamid_jax"), **options):
    return subprocess.Popen(
        [sys.executable, *python, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process, status=0):
    """(stdout, stderr). The time limit is there to end a hang."""
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == status, f"status {process.returncode}: {err}"
    assert "Traceback" not in err
    return out, err


def hamid(*arguments, status=0, **options):
    return finish(start(*arguments, **options), status)


def wait_for(condition):
    for _ in range(24_000):
        if found := condition():
            return found
        time.sleep(0.005)
    raise AssertionError("it never happened")


def opened_browser(needs):
    needs(shutil.which("chromedriver"), "a browser; install chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--disable-background-networking"):
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def untimed_summary(out):
    """The text of `summary.csv`, without the one column that differs from run to run."""
    table = pd.read_csv(out / "summary.csv", dtype=str, keep_default_na=False)
    return table.drop(columns="seconds").to_csv(index=False)
