"""The decorators for compiled code."""

from numba import njit
from numba.extending import register_jitable

compiled = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)

# For functions that only compiled code calls. They get no Python wrapper and count no
# references, so they cannot allocate, but they compile quickly and take tuples cheaply.
helper = register_jitable(_nrt=False, error_model="numpy", no_cfunc_wrapper=True)
