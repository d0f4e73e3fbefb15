"""The calls that only POSIX systems have stay in one module, and ccsolve works without them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
POSIX_ONLY = re.compile(
    r"\bos\.(fork|register_at_fork|sched_\w+|getppid|confstr|sysconf|kill\w*|wait\w*|setsid|nice|uname|get\w?[ug]id)\b"
    r"|\bSIG(KILL|ALRM|HUP|CHLD|PIPE|USR\d)\b|CDLL\(None\)|import (fcntl|resource|pwd|termios)|\"/(proc|sys|dev)/"
)
AS_ON_WINDOWS = """
import ctypes, os, signal
import cloudpickle, loky.backend.popen_loky_posix, multiprocessing.connection, scipy.optimize, threadpoolctl
for module, names in (os, "fork register_at_fork sched_getaffinity confstr"), (signal, "SIGKILL"):
    for name in names.split():
        vars(module).pop(name, None)
open_library = ctypes.CDLL.__init__
ctypes.CDLL.__init__ = lambda self, name, *more, **keywords: open_library(self, name + "", *more, **keywords)
"""


def test_no_other_module_makes_such_a_call():
    sources = [
        path
        for folder in ("python", "cc_core")
        for kind in ("py", "pyx")
        for path in (ROOT / folder).rglob(f"*.{kind}")
    ]
    assert [path.name for path in sources if POSIX_ONLY.search(path.read_text(encoding="utf-8"))] == ["system.py"]


def test_searches_workers_and_the_command_without_them(python, hs071_file):
    printed = python(
        AS_ON_WINDOWS + "import threading, time, ccsolve, problems\n"
        "from cc_core.support import system\n"
        "from ccsolve.interfaces.command import main\n"
        "print(system.usable_cores() >= 1)\n"
        "(waiting := threading.Thread(target=system.wait_for_parent, args=(0,), daemon=True)).start()\n"
        "print(round(ccsolve.solve(problems.process_selection().load()).objective, 4))\n"
        "stuck = lambda model, launch: time.sleep(600)\n"
        "found = ccsolve.solve('hs071.nl', 'v-mcc', local_solver=stuck, launch_time_limit=0.1, max_launches=1)\n"
        "print('overran' in found.message, waiting.is_alive())\n"
        "print(main(['feasible', 'hs071.nl', '--json']))\n"
    ).splitlines()
    assert printed[:3] + printed[4:] == ["True", "7.6672", "True True", "0"]
