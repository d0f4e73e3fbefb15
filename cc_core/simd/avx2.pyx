"""The lane kernels, built for the avx2 instruction set."""

include "lanes/kernels.pxi"
