"""What a call of the executable costs, as a multiple of importing NumPy. Needs a POSIX system.

python bench/startup.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _common import print_table
from problems import hs071

ROUNDS = 11
COMMAND = str(Path(sys.executable).with_name("ccsolve"))
CALLS = {
    "import numpy": [sys.executable, "-c", "import numpy"],
    "ccsolve -v": [COMMAND, "-v"],
    "hs071 from a start": [COMMAND, "started.nl", "-AMPL"],
    "hs071 with no start": [COMMAND, "bare.nl", "-AMPL"],
    "hs071 with no Ipopt": [COMMAND, "bare.nl", "-AMPL", "without=ipopt"],
    "hs071 to a feasible point": [COMMAND, "bare.nl", "-AMPL", "goal=feasible"],
}


def seconds(call, folder):
    """By the processor, and by the clock."""
    begun, process = time.perf_counter(), subprocess.Popen(call, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    assert status == 0, call
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - begun


def main():
    with tempfile.TemporaryDirectory() as folder:
        hs071(x0=[1, 5, 5, 1]).write(Path(folder, "started.nl"))
        hs071().write(Path(folder, "bare.nl"))
        rounds = [[seconds(call, folder) for call in CALLS.values()] for _ in range(ROUNDS)]
    medians = [[statistics.median(own) for own in zip(*timings)] for timings in zip(*rounds)]
    rows = [(name, cpu, cpu / medians[0][0], wall, wall / medians[0][1]) for name, (cpu, wall) in zip(CALLS, medians)]
    print_table(["call", "processor (s)", "ratio", "clock (s)", "ratio"], rows)


if __name__ == "__main__":
    main()
