"""Take a solver's noise out of one reference answer, in the copy of the cases that is given.

In time-tree-14 the store injects and withdraws up to 1.9e-6 at once, which is above the tolerance of
check-cases. Injection has a cost and the efficiency is 1, so the exact answer never does both.
"""

import json
import sys
from pathlib import Path

NOISE = 2e-6

path = Path(sys.argv[1], "time-tree-14", "expected.json")
expected = json.loads(path.read_text())
for row in expected["answer"]["stores"]:
    if (both := min(row["injection"], row["withdrawal"])) < NOISE:
        row["injection"] -= both
        row["withdrawal"] -= both
path.write_text(json.dumps(expected))
