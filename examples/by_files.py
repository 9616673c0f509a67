"""Enter the suite by files alone: a Rabi frequency and its decay, by a scan over their bounds.

hamid suite export tasks --tasks rabi
python by_files.py tasks
hamid suite score tasks/answers.csv --name scan --out runs/suite
"""

import csv
import sys
import time
from pathlib import Path

import numpy as np

folder = Path(sys.argv[1])
f, rate = np.linspace(0.3, 3, 1000)[:, None, None], np.linspace(0.02, 0.6, 60)[:, None]
with (folder / "answers.csv").open("w", newline="") as file:
    answers = csv.writer(file)
    answers.writerow(["task", "instance", "parameter", "value", "stderr", "status", "seconds"])
    for trace in folder.glob("rabi/*/trace.csv"):
        began = time.process_time()
        t, p = np.loadtxt(trace, delimiter=",", skiprows=1).T
        misfit = (((1 - np.cos(2 * np.pi * f * t) * np.exp(-rate * t)) / 2 - p) ** 2).sum(axis=2)
        i, j = np.unravel_index(misfit.argmin(), misfit.shape)
        seconds = time.process_time() - began
        for name, value in (("f", f.ravel()[i]), ("rate", rate.ravel()[j])):
            answers.writerow(["rabi", trace.parent.name, name, value, "", "ok", seconds])
