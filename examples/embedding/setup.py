"""Build the examples against the installed ccsolve: python setup.py build_ext --inplace"""

from Cython.Build import cythonize
from setuptools import Extension, setup

import cc_core

include = [cc_core.get_include()]
setup(
    name="ccsolve-embedding-examples",
    ext_modules=[
        Extension("circle_c", ["circle_c.c"], include_dirs=include),
        Extension("pipeline", ["pipeline.c"], include_dirs=include),
        *cythonize([Extension("circle_cython", ["circle_cython.pyx"], include_dirs=include)], language_level=3),
    ],
)
