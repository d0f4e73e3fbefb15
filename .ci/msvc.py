"""Checks generated C for what MSVC lacks, with clang posing as MSVC. `.ci/windows` runs it.

    python .ci/msvc.py FOLDER_OF_C_FILES [flags that name the headers of Python and NumPy for Windows]

clang then defines _MSC_VER and not __GNUC__, and `long` has 32 bits. MinGW's headers stand in for Microsoft's.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

# The system's headers come first, since they may use what the core may not. Two of MinGW's macros suit GCC alone,
# and its complex.h and float.h lack what Microsoft's have.
PRELUDE = """
#include <_mingw.h>
#undef __attribute__
#undef __MINGW_ATTRIB_NORETURN
#undef __MINGW_ATTRIB_DEPRECATED
#define __MINGW_ATTRIB_NORETURN
#define __MINGW_ATTRIB_DEPRECATED
#include <Python.h>
#include <complex.h>
#include <intrin.h>
#include <omp.h>
typedef float _Complex _Fcomplex;
typedef double _Complex _Dcomplex;
typedef long double _Complex _Lcomplex;
#define DBL_EPSILON __DBL_EPSILON__
#define DBL_MAX __DBL_MAX__
#define DBL_MIN __DBL_MIN__
#undef __clang__
#define __has_attribute(name) 0
#define __STDC_NO_ATOMICS__ 1
#pragma GCC poison __attribute__ __typeof__ __int128 _Generic _Atomic _Thread_local
#pragma GCC poison __builtin_prefetch __builtin_assume_aligned __builtin_cpu_supports __builtin_fma
#pragma GCC poison __builtin_popcount __builtin_popcountll __builtin_ctz __builtin_ctzll __builtin_clz __builtin_clzll
"""
CLANG = [
    *("clang", "--target=x86_64-pc-windows-msvc", "-fsyntax-only", "-fopenmp", "-std=c11", "-D_UCRT"),
    *("-pedantic-errors", "-Wno-language-extension-token", "-Wno-overlength-strings"),  # __int64; Cython's own limit
    *("-Werror=vla", "-Werror=division-by-zero", "-Werror=shift-count-overflow", "-Werror=constant-conversion"),
    *("-Werror=pointer-to-int-cast", "-Werror=int-to-pointer-cast", "-Werror=incompatible-pointer-types"),
    *("-Wno-builtin-macro-redefined", "-Wno-tautological-compare"),
    "-Wno-incompatible-pointer-types-discards-qualifiers",  # MSVC only warns
    *("-isystem", "/usr/share/mingw-w64/include", "-Icc_core", "-Icc_core/include"),
]
OPENMP_2 = {  # the directives and clauses of OpenMP 2.0 for C
    *("parallel", "for", "sections", "section", "single", "master", "critical", "barrier", "atomic", "flush"),
    *("ordered", "threadprivate", "if", "num_threads", "private", "firstprivate", "lastprivate", "shared"),
    *("default", "reduction", "copyin", "copyprivate", "schedule", "nowait"),
}


def beyond_openmp_2(source: str) -> Iterator[str]:
    """Yield each directive that OpenMP 2.0 lacks, and each parallel loop whose counter is not a signed integer."""
    for directive in re.finditer(r"^\s*#pragma omp (.*)", source, re.MULTILINE):
        words = directive[1]
        while "(" in words:
            words = re.sub(r"\([^()]*\)", " ", words)
        if set(words.split()) - OPENMP_2 or re.search(r"reduction\((min|max)|schedule\(auto", directive[1]):
            yield directive[1]
        if "for" in words.split():
            counter = re.findall(r"for \((\w+) =", source[directive.end() :])[0]
            kind = re.findall(rf"^ +(\w[\w ]*) {counter};$", source[: directive.start()], re.MULTILINE)[-1]
            if re.search(r"unsigned|uint|\bsize_t", kind):
                yield f"a parallel loop counts with {kind}"


def main(folder: str, *flags: str) -> int:
    sources = sorted(Path(folder).rglob("*.c"))
    n_faulty = 0
    with tempfile.NamedTemporaryFile("w", suffix=".h") as prelude:
        prelude.write(PRELUDE)
        prelude.flush()
        for path in sources:
            faults = list(beyond_openmp_2(path.read_text(encoding="utf-8")))
            for fault in faults:
                print(f"{path}: not OpenMP 2.0: {fault}")
            refused = subprocess.run([*CLANG, *flags, "-include", prelude.name, path]).returncode
            n_faulty += bool(faults or refused)
    print(f"{n_faulty} of {len(sources)} C files use what MSVC lacks")
    return int(n_faulty > 0 or not sources)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
