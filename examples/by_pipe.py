"""Enter the adaptive track through a pipe, with the standard library alone: phase estimation.

hamid suite run --pipe 'python by_pipe.py' --name phases --tasks find-frequency --out runs/mine
"""

import json
import math
import sys

STAGES, CONTRAST = 10, 0.9


def say(message):
    print(json.dumps(message), flush=True)


def hear():
    return json.loads(sys.stdin.readline())


task, f = hear(), 0.25
shots = int(task["left"] / 2 ** (STAGES + 1))
for t in (2**stage for stage in range(STAGES)):
    say({"measure": [{"channel": name, "t": t, "shots": shots} for name in ("x", "y")]})
    x, y = (0.5 - row["value"] for row in hear()["rows"])
    turns = math.atan2(y, x) / (2 * math.pi)
    f = (turns + round(f * t - turns)) / t  # of the frequencies with this phase, the nearest
say({"values": {"f": f}, "stderr": {"f": 1 / (2 * math.pi * t * CONTRAST * math.sqrt(shots))}})
