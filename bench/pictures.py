"""Draw the manual's pictures again, by running the commands that stand beside them."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
_TYPESET = (
    "pdflatex -halt-on-error section && pdflatex section && "
    "pdftoppm -png -r 150 -singlefile -x 80 -y 230 -W 1120 -H 900 section.pdf section"
)


def run_page(page: Path, folder: Path) -> str:
    """Its shell blocks, in a folder that has the checkout's examples. Returns what they print."""
    for name in ("examples", "results"):
        (folder / name).symlink_to(ROOT / name)
    script = "\n".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.S))
    script += f"\n{_TYPESET}" * ("section.tex" in script)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stdout


def pictures_of(page: Path) -> list[str]:
    return re.findall(r"\]\(pictures/([\w-]+\.png)\)", page.read_text())


def main(*names: str) -> None:
    for name in names or ("gallery", "tutorial-robustness"):
        with tempfile.TemporaryDirectory() as folder:
            print(run_page(DOCS / f"{name}.md", Path(folder)))
            for picture in pictures_of(DOCS / f"{name}.md"):
                shutil.copy(Path(folder, picture), DOCS / "pictures")
