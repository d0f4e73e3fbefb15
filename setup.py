"""Builds the Cython core. CCSOLVE_CHECKS=1 adds AddressSanitizer and UBSan; CCSOLVE_OPENMP=0 leaves out OpenMP."""

import os
import platform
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
UNROLLING = [
    "-funroll-loops",
    "--param=max-unroll-times=4",  # sparse rows are short
    "--param=max-completely-peeled-insns=2000",  # a tape's block stays in registers only if all its loops unroll
    "-falign-loops=32",
]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined", "-fno-omit-frame-pointer"]


class BuildCore(build_ext):
    def has_openmp(self, flag: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint main(void) { return !omp_get_max_threads(); }\n")
            try:
                objects = self.compiler.compile([str(source)], output_dir=folder, extra_postargs=[flag])
                self.compiler.link_executable(objects, "probe", output_dir=folder, extra_postargs=[flag])
            except CCompilerError:
                return False
        return True

    def build_extensions(self) -> None:
        gnu = self.compiler.compiler_type != "msvc"
        openmp = "-fopenmp" if gnu else "/openmp"
        shared = [openmp] if os.environ.get("CCSOLVE_OPENMP") != "0" and self.has_openmp(openmp) else []
        checked = os.environ.get("CCSOLVE_CHECKS") == "1"
        for extension in self.extensions:
            extension.extra_compile_args = [*shared]
            if not gnu:
                continue
            # No -ffast-math: NaN carries domain errors. Outside the lanes, no fused multiply-add either,
            # so that the judge of feasibility rounds as other readers of the model do.
            in_lanes = extension.name in LANE_BUILDS
            extension.extra_compile_args += ["-fno-math-errno", "-fno-strict-aliasing"]
            extension.extra_compile_args += (
                ["-O3", "-fno-tree-vectorize", *UNROLLING, "-Wno-unused-function", "-Wno-maybe-uninitialized"]
                if in_lanes
                else ["-O2", "-ffp-contract=off"]
            )
            extension.extra_compile_args += [*SANITIZERS, "-O1", "-g"] if checked else ["-g0"]
            extension.extra_link_args = shared + (SANITIZERS if checked else [])
            if platform.machine().lower() in ("x86_64", "amd64"):
                extension.extra_compile_args += X86_FLAGS.get(extension.name, [])
            if in_lanes and platform.system() == "Linux":
                extension.libraries = ["dl"]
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
