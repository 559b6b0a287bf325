"""How kernels are compiled and where their machine code is kept.

numba drops a cached function only when its own file changes, so a kernel would keep an old
copy of one that it calls from another file. Each module's cache is therefore filed under a
digest of its source and of all that it imports from this package.
"""

import functools
import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# For modules that another process is compiling into the cache: how to wait for it.
UNDERWAY: dict[str, Callable[[], object]] = {}

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from conan_stream\.([\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function to run without the GIL. numba miscompiles `:=` in loops: avoid it."""
    root = _cache_root()
    configured = numba.config.CACHE_DIR
    if root is not None:
        numba.config.CACHE_DIR = str(root / _digest(Path(function.__code__.co_filename)))
    try:
        compiled: Any = _compile(function, cache=root is not None, _nrt=True)
    finally:
        numba.config.CACHE_DIR = configured
    compile_now = compiled.compile

    def compile_unless_underway(signature: Any) -> Any:
        if wait := UNDERWAY.get(function.__module__):
            with global_compiler_lock:  # so that the wait counts as compiling
                wait()
        return compile_now(signature)

    compiled.compile = compile_unless_underway
    return cast(Function, compiled)


def awaits_caching(function: Callable[..., Any]) -> bool:
    """Whether there is a cache, and it has nothing yet for this kernel's module."""
    root, code = _cache_root(), cast(Any, function).py_func.__code__
    folder = root / _digest(Path(code.co_filename)) if root else None
    return folder is not None and not any(folder.glob("*/*.nbi"))


def inner_kernel(function: Function) -> Function:
    """Compile a function that only kernels may call, and that makes and returns no array.

    It skips reference counting, which would cost more than the work of a small function that
    takes a tuple of arrays.
    """
    return _compile(function, no_cpython_wrapper=True, forceinline=True, _nrt=False)


def inlined(function: Function) -> Function:
    """Paste a function into the kernels that call it, so that it may return a slice to any."""
    return _compile(function, inline="always")


def _compile(function: Function, **options: object) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    resolve = compiled.get_call_template
    # One compilation for all integer arguments, not one for each width and each constant.
    compiled.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(_widened, arguments)), keywords
    )
    return cast(Function, compiled)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


@functools.cache
def _digest(module: Path) -> str:
    return hashlib.sha256(b"".join(sorted(map(_source, _closure(module))))).hexdigest()[:16]


@functools.cache
def _source(module: Path) -> bytes:
    return module.read_bytes()


def _closure(module: Path) -> set[Path]:
    found, waiting = set(), [module]
    while waiting:
        path = waiting.pop()
        if path not in found and path.is_file():
            found.add(path)
            for name in _IMPORT.findall(_source(path)):
                waiting.append(_PACKAGE / (name.decode().replace(".", "/") + ".py"))
    return found


@functools.cache
def _cache_root() -> Path | None:
    """The first usable cache folder. With none, kernels are compiled on every start."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), os.path.isabs(home_cache) and home_cache):
        if parent and _is_writable(Path(parent, "conan-stream")):
            return Path(parent, "conan-stream")
    try:
        shared = Path(tempfile.gettempdir(), f"conan-stream-{os.getuid()}")
        shared.mkdir(mode=0o700, exist_ok=True)
        found = shared.lstat()
    except (OSError, AttributeError):
        return None
    # Cached code is executed, so nobody else may have been able to put it there.
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid()
    return shared if private and not found.st_mode & 0o077 and _is_writable(shared) else None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
