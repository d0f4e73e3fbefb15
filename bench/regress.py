"""Run the pytest-benchmark cases against a saved baseline, and fail if one has become a third slower.

python bench/regress.py --save     once, on the code to compare with
python bench/regress.py [pytest's arguments]
"""

import sys
from pathlib import Path

import pytest

BASELINE = Path(__file__).parents[1] / ".benchmarks" / "baseline.json"

if __name__ == "__main__":
    extra = [word for word in sys.argv[1:] if word != "--save"]
    if "--save" in sys.argv:
        BASELINE.parent.mkdir(exist_ok=True)
        extra.append(f"--benchmark-json={BASELINE}")
    elif BASELINE.exists():
        extra += [f"--benchmark-compare={BASELINE}", "--benchmark-compare-fail=min:33%"]
    else:
        sys.exit("there is no baseline: run this with --save first")
    peers = "not numpy and not scipy and not fastcluster"
    sys.exit(pytest.main([str(Path(__file__).parent), "-q", "-k", peers, "--benchmark-columns=min,median", *extra]))
