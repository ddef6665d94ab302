"""Compiled code: the Numba set-up, explicit SIMD vectors and threads."""
