import os
import shutil
import tempfile
import time

import pytest
from hypothesis import settings

from hamid_jax.cli import process

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Workers and commands inherit one empty cache, so each kernel compiles once in all."""
    process.configure()
    if "HAMID_TEST_CACHE" not in os.environ:
        os.environ["HAMID_TEST_CACHE"] = folder = tempfile.mkdtemp(prefix="hamid-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["HAMID_CACHE"] = os.environ["HAMID_TEST_CACHE"]


def pytest_runtest_setup():
    """CI fills the rest of its time with slow tests, and names the second at which they end."""
    if time.time() > float(os.environ.get("HAMID_TESTS_END", "inf")):
        pytest.skip("no time is left")


@pytest.fixture(scope="session")
def needs():
    """Skips for what is missing, except in CI, where that is a failure."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")

    return check


@pytest.fixture(scope="session")
def phcpack(needs):
    from hamid_jax.solve.phc_process import find_phcpack

    needs(find_phcpack(), "PHCpack; run `make phcpack`")


@pytest.fixture(scope="session")
def slurm(needs):
    """Only the project's own Slurm, never a cluster that the user happens to be logged in to."""
    needs(os.environ.get("SLURM_CONF", "").endswith(".slurm/slurm.conf"), "`make slurm-start`")


@pytest.fixture
def pool(phcpack):
    from hamid_jax.solve.pool import Pool

    with Pool(2) as running:
        yield running
