"""The decorators for compiled code.

numba's cache notices a change only in a function's own file. After editing a function that is
called from another file, delete the *.nbi and *.nbc files under `__pycache__`.
"""

from numba import njit

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
compiled = njit(cache=True, nogil=True, **_OPTIONS)

# These count no references, so they cannot allocate, but they take tuples of arrays cheaply.
outer = njit(cache=True, nogil=True, _nrt=False, **_OPTIONS)
# These also get no Python wrapper, which is slow to compile: only compiled code may call them.
helper = njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)
inlined = njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
