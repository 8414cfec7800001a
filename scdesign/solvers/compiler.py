"""How kernels are compiled, and where the machine code is kept."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.types.misc import unliteral

from scdesign.basics.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


def _kernel_folder() -> Path:
    # numba notices an edit only in a kernel's own file, but kernels call across files, so the
    # folder is named after them all. It lies outside the package, which may be read-only.
    digest = hashlib.sha256(f"{sys.version}{numba.__version__}{__file__}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    base = os.environ.get("NUMBA_CACHE_DIR") or cache_folder()
    return Path(base) / f"kernels-{digest.hexdigest()[:16]}"


CACHE = _kernel_folder()


def _compile(function: Function, **options: Any) -> Function:
    settings: Any = numba.config
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Sums may be reordered, but infinities must keep their meaning.
    compiled = numba.njit(fastmath={"reassoc", "contract", "nsz", "arcp"}, **options)(function)
    # numba would compile a kernel afresh for each constant, such as 0, that a caller passes.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: resolve([*map(unliteral, kinds)], named)
    theirs, settings.CACHE_DIR = settings.CACHE_DIR, str(CACHE)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile in every process
        compiled.enable_caching()
    settings.CACHE_DIR = theirs
    return cast(Function, compiled)


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It releases the interpreter lock while it runs."""
    return _compile(function, _nrt=True)


def kernel(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that allocates nothing.

    That spares counting references to its arrays, which would cost more than a small solve.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True)
