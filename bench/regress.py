"""Run the pytest-benchmark cases against a saved baseline, and fail if one has become a third slower.

python bench/regress.py --save     once, on the code to compare with
python bench/regress.py

A machine's speed drifts. So a case must be slower both outright and beside a fixed yardstick, on every try.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from _common import print_table

ROOT = Path(__file__).resolve().parents[1]
LIMIT = 4 / 3
TRIES = 4


def measure(cases):
    """Return each case's least time, and that of the yardstick beside it."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        own = "not numpy and not scipy and not fastcluster"
        words = [sys.executable, "-m", "pytest", *cases, "-q", "-k", own, f"--benchmark-json={report}"]
        done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout + done.stderr)
        found = json.loads(report.read_text())["benchmarks"]
    return {case["fullname"]: (case["stats"]["min"], case["extra_info"]["yardstick"]) for case in found}


def new_baseline():
    """Take the best of several runs, since one made in a slow spell would hide a slowdown."""
    runs = [measure(["bench"]) for _ in range(TRIES)]
    return {name: [min(run[name][k] for run in runs) for k in (0, 1)] for name in runs[0]}


def slowdowns(cases, baseline):
    return {
        name: seconds / baseline[name][0] * min(1, baseline[name][1] / yardstick)
        for name, (seconds, yardstick) in measure(cases).items()
        if name in baseline
    }


def check(baseline):
    ratios = slowdowns(["bench"], baseline) or sys.exit("the baseline holds none of these cases: save it again")
    for _ in range(TRIES - 1):
        if slow := [name for name, ratio in ratios.items() if ratio > LIMIT]:
            ratios |= {name: min(ratio, ratios[name]) for name, ratio in slowdowns(slow, baseline).items()}
    print_table(("Case", "Time over the baseline's"), [(name.split("::")[1], ratio) for name, ratio in ratios.items()])
    n_slow = sum(ratio > LIMIT for ratio in ratios.values())
    print(f"{n_slow} of {len(ratios)} cases have become slower")
    return int(n_slow > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--save", action="store_true", help="measure the baseline")
    parser.add_argument("--baseline", type=Path, default=ROOT / ".benchmarks" / "baseline.json")
    arguments = parser.parse_args()
    if arguments.save:
        arguments.baseline.parent.mkdir(parents=True, exist_ok=True)
        arguments.baseline.write_text(json.dumps(new_baseline(), indent=1))
    elif arguments.baseline.exists():
        sys.exit(check(json.loads(arguments.baseline.read_text())))
    else:
        sys.exit("there is no baseline: run this with --save first")
