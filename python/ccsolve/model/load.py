"""One door for every source of a model."""

import os
import sys
from typing import Any

from cc_core._errors import ModelError
from ccsolve.model.model import Model
from ccsolve.model.nl_file import read_nl


def is_pyomo(source: object) -> bool:
    block = sys.modules.get("pyomo.core.base.block")
    return block is not None and isinstance(source, block.BlockData)


def load(source: Any) -> Model:
    """A `Model` from the path or stub of a .nl file (compressed or not), a Pyomo model, or a `Model`.

    Raises `ModelError`, naming the cause, for anything else and for what ccsolve does not support.
    """
    if isinstance(source, Model):
        return source
    if isinstance(source, str | bytes | os.PathLike):
        return read_nl(os.fsdecode(source))[0]
    if is_pyomo(source):
        from ccsolve.model.pyomo_source import compile_pyomo

        return compile_pyomo(source).model
    raise ModelError(f"expected the path of a .nl file, a Pyomo model or a ccsolve.Model, not {type(source).__name__}")
