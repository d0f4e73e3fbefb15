"""The calls that differ between systems stay in one module."""

import re
import threading
from pathlib import Path

from cc_core.support.files import write_atomically

ROOT = Path(__file__).parents[2]
POSIX_ONLY = re.compile(
    r"\bos\.(fork|register_at_fork|sched_\w+|getppid|confstr|sysconf|kill\w*|wait\w*|setsid|nice|uname|get\w?[ug]id)\b"
    r"|\bSIG(KILL|ALRM|HUP|CHLD|PIPE|USR\d)\b|CDLL\(None\)|import (fcntl|resource|pwd|termios)|\"/(proc|sys|dev)/"
)


def test_no_other_module_makes_such_a_call():
    sources = [
        path
        for folder in ("python", "cc_core")
        for kind in ("py", "pyx")
        for path in (ROOT / folder).rglob(f"*.{kind}")
    ]
    assert [path.name for path in sources if POSIX_ONLY.search(path.read_text(encoding="utf-8"))] == ["system.py"]


def test_a_file_is_replaced_while_a_reader_has_it_open(tmp_path):
    (path := tmp_path / "saved.json").write_text("old")
    with path.open() as reader:
        (closing := threading.Timer(0.05, reader.close)).start()
        write_atomically(str(path), "new")
        closing.join()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("saved.json", "new")]
