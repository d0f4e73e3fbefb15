"""The lane kernels, built for the avx512 instruction set."""

include "lanes/kernels.pxi"
