"""Choose, at run time, the widest build of the lane kernels that the processor can run."""

import importlib
import os


cdef extern from "support/platform.h":
    bint cc_has_avx2()
    bint cc_has_avx512()

cdef dict tables = {}


def instruction_sets():
    """The instruction sets that this processor can run, narrowest first."""
    return ("baseline",) + ("avx2",) * cc_has_avx2() + ("avx512",) * cc_has_avx512()


cdef const Kernels* kernels_for(object instruction_set) except NULL:
    """None picks CCSOLVE_INSTRUCTION_SET if it is set, else the widest."""
    if instruction_set not in tables:
        name = instruction_set or os.environ.get("CCSOLVE_INSTRUCTION_SET") or list(instruction_sets()).pop()
        if name not in instruction_sets():
            raise ValueError(f"this processor runs the instruction sets {', '.join(instruction_sets())}, not {name!r}")
        tables[instruction_set] = importlib.import_module(f"cc_core.simd.{name}").address
    return <const Kernels*><size_t>tables[instruction_set]
