# For Cython callers alone: see the .pxd file.
