"""Builds the Cython core. docs/platforms.md lists the environment's switches."""

import os
import tempfile
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError

X86_FLAGS = {
    "cc_core.simd.avx2": ["-mavx2", "-mfma"],
    "cc_core.simd.avx512": ["-mavx512f", "-mavx512dq", "-mfma"],
}
LANE_BUILDS = ("cc_core.simd.baseline", *X86_FLAGS)
DIRECTIVES = {
    "language_level": 3,
    "cdivision": True,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "auto_pickle": False,
    "binding": False,
}
LANE_TUNING = [  # each where the compiler knows it
    "-fno-tree-vectorize",
    "-fno-tree-loop-distribute-patterns",  # a few packs are copied sooner than memcpy is called
    "-funroll-loops",
    "--param=max-unroll-times=4",  # sparse rows are short
    "--param=max-completely-peeled-insns=2000",  # a tape's block stays in registers only if all its loops unroll
    "-falign-loops=32",
    "-Wno-unused-function",
    "-Wno-maybe-uninitialized",
]
# GCC for Windows spills AVX registers with aligned moves to a stack that it does not align (GCC bug 54412).
UNALIGNED_MOVES = "-Wa,-muse-unaligned-vector-move"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined", "-fno-omit-frame-pointer"]


class BuildCore(build_ext):
    def builds(self, flags: list[str], header: str = "stddef.h", expression: str = "0") -> bool:
        print(f"probing the compiler with {' '.join(flags) or expression}; an error here only means no", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(f"#include <{header}>\nint main(void) {{ return {expression}; }}\n")
            try:
                objects = self.compiler.compile([str(source)], output_dir=folder, extra_postargs=flags)
                self.compiler.link_executable(objects, "probe", output_dir=folder, extra_postargs=flags)
            except CCompilerError:
                return False
        return True

    def configure_gnu(self, shared: list[str]) -> None:
        """For GCC and clang. The compiler is asked what it takes, since it may build for another processor."""
        checked = os.environ.get("CCSOLVE_CHECKS") == "1"
        tuning = [flag for flag in LANE_TUNING if self.builds(["-Werror", flag])]
        is_x86 = self.builds([], expression="__x86_64__")
        is_linux = self.builds([], expression="__linux__")
        if self.builds([], expression="__MINGW64__ + __x86_64__") and not self.builds([], expression="__clang__"):
            tuning.append(UNALIGNED_MOVES)
        for extension in self.extensions:
            # No -ffast-math: NaN carries domain errors. Outside the lanes, no fused multiply-add either,
            # so that the judge of feasibility rounds as other readers of the model do.
            in_lanes = extension.name in LANE_BUILDS
            extension.extra_compile_args += ["-fno-math-errno", "-fno-strict-aliasing"]
            extension.extra_compile_args += ["-O3", *tuning] if in_lanes else ["-O2", "-ffp-contract=off"]
            extension.extra_compile_args += [*SANITIZERS, "-O1", "-g"] if checked else ["-g0"]
            extension.extra_compile_args += X86_FLAGS.get(extension.name, []) if is_x86 else []
            extension.extra_link_args = shared + (SANITIZERS if checked else [])
            if in_lanes and is_linux:
                extension.libraries = ["dl"]

    def build_extensions(self) -> None:
        gnu = self.compiler.compiler_type != "msvc"
        shared = ["-fopenmp" if gnu else "/openmp"]
        if os.environ.get("CCSOLVE_OPENMP") == "0" or not self.builds(shared, "omp.h", "!omp_get_max_threads()"):
            shared = []
        for extension in self.extensions:
            extension.extra_compile_args = [*shared]
            if os.environ.get("CCSOLVE_VECTORS") == "0" and extension.name in LANE_BUILDS:
                extension.define_macros = [*extension.define_macros, ("CC_NO_VECTORS", None)]
        if gnu:
            self.configure_gnu(shared)
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["cc_core", "cc_core/include", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        depends=[header.as_posix() for header in sorted(Path("cc_core").rglob("*.h"))],
    )
    for source in sorted(Path("cc_core").rglob("*.pyx"))
]
setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=DIRECTIVES),
    cmdclass={"build_ext": BuildCore},
)
