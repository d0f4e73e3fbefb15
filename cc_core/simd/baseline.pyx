"""The lane kernels, built for the baseline instruction set."""

include "lanes/kernels.pxi"
