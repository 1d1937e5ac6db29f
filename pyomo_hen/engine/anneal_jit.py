"""Decorators for compiled functions that only other compiled functions call.

They get no Python wrapper and count no references, so they cannot allocate. That makes them
quick to compile and cheap to call with a tuple of arrays.
"""

from numba.extending import register_jitable

helper = register_jitable(_nrt=False, error_model="numpy", no_cfunc_wrapper=True)
inlined = register_jitable(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, forceinline=True)
