"""Compile C source to a shared library, cached by content. Any thread may call this module."""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import hashlib
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ..errors import CasatensError

# No contraction into fused multiply-adds, so that compiled and interpreted runs round alike.
_FLAGS = ("-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC")
_VECTOR_FLAGS = (  # by the names that NumPy gives the processor's features
    ({"X86_V4", "AVX512_SKX"}, ("-mavx512f", "-mavx512vl", "-mavx512dq", "-mfma")),
    ({"X86_V3", "AVX2"}, ("-mavx2", "-mfma")),
)
# CasADi declares the factors that a QR solver keeps on the stack, where they are lost at once
# and can overflow it.
_QR_CACHE = re.compile(r"casadi_real cache\[|int cache_loc\[")
_LARGE_SOURCE = 600_000  # bytes; beyond this, full optimization takes minutes
_SUFFIX = ".dll" if os.name == "nt" else ".so"
_DIGEST = hashlib.sha256().digest_size
_COMPLAINT = 1500  # characters of the compiler's output that a message quotes


class CompilerError(CasatensError):
    """There is no C compiler, or it failed. The message quotes what it said."""


def load_library(
    source: str,
    *,
    build: bool = True,
    flags: Sequence[str] = ("-O3",),
    opener: Callable[[str], Any] = ctypes.CDLL,
) -> Any:
    """The library compiled from `source`, as `opener` opens it from a path.

    It comes from the cache if it is there and loads. Otherwise it is compiled, which raises
    `CompilerError` on failure; or, if `build` is false, the result is None. `flags` follow the
    standard ones, and so override them.
    """
    flags = (*_FLAGS, *_vector_flags(), *flags)
    identity = (source, flags, platform.system(), platform.machine(), platform.libc_ver())
    key = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
    if (binary := _read_cache(key)) is not None:
        with contextlib.suppress(CompilerError):  # built against a library that is missing here
            return _open(key, binary, opener)
    if not build:
        return None
    binary = _compile(source, flags)
    library = _open(key, binary, opener)
    _write_cache(key, binary)
    return library


def in_background(job: Callable[[], Any]) -> Future[Any]:
    """Start `job`, such as a call of `load_library`, in a thread that does not delay the exit."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="casatens compiler", daemon=True).start()
    return future


def compile_functions(
    functions: Sequence[ca.Function], *, build: bool = True
) -> list[ca.Function] | None:
    """Compiled twins of `functions`, which need distinct names. The twins have no derivatives.

    None if there is no working compiler, or if `build` is false and the cache lacks them.
    """
    try:
        return Library(functions).load(build=build)
    except CompilerError:
        return None


class Library:
    """The C source of some CasADi functions. `seconds` estimates the time to compile it."""

    def __init__(self, functions: Sequence[ca.Function]) -> None:
        generator = ca.CodeGenerator("kernel", {"verbose": False})
        for function in functions:
            generator.add(function)
        self.source = _QR_CACHE.sub(r"static _Thread_local \g<0>", generator.dump())
        self._names = [function.name() for function in functions]
        large = len(self.source) > _LARGE_SOURCE
        self.flags = ("-O1" if large else "-O3", "-fno-semantic-interposition")
        self.seconds = self.source.count(";") * (2e-4 if large else 3e-4) + len(self.source) * 2e-6

    def load(self, *, build: bool) -> list[ca.Function] | None:
        """The compiled functions, on the terms of `load_library`."""
        return load_library(self.source, build=build, flags=self.flags, opener=self._externals)

    def _externals(self, path: str) -> list[ca.Function]:
        return [ca.external(name, path) for name in self._names]


def find_compiler() -> list[str] | None:
    """The command in CC, or else the first C compiler on the path, or else that of ziglang."""
    chosen = os.environ.get("CC", "").strip()
    commands = _readings(chosen) if chosen else iter([["cc"], ["gcc"], ["clang"]])
    found = next((command for command in commands if command and shutil.which(command[0])), None)
    if found is None and not chosen and importlib.util.find_spec("ziglang"):
        # Left to itself it compiles for this very processor, which a shared cache cannot bear.
        return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    return found


def require_compiler() -> list[str]:
    """`find_compiler`, or a `CompilerError` that says how to get one."""
    if (compiler := find_compiler()) is not None:
        return compiler
    chosen = os.environ.get("CC", "").strip()
    raise CompilerError(
        f"the C compiler that CC names, {chosen}, was not found; correct CC or unset it"
        if chosen
        else "no C compiler was found; set CC to one, or pip install ziglang"
    )


def vector_lanes() -> int:
    """How many doubles fit in a vector register of compiled code."""
    flags = _vector_flags()
    return 8 if "-mavx512f" in flags else 4 if flags else 2


def _readings(command: str) -> Iterator[list[str]]:
    """The ways to read a command line, whose program may hold spaces, quotes or backslashes."""
    yield [command]
    for escape in ("", "\\"):
        with contextlib.suppress(ValueError):  # an unmatched quote
            yield _words(command, escape)
    for space in re.finditer(r"\s+", command):
        with contextlib.suppress(ValueError):
            yield [command[: space.start()], *_words(command[space.end() :], "")]


def _words(text: str, escape: str) -> list[str]:
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", escape
    return list(lexer)


def _vector_flags() -> tuple[str, ...]:
    """Vector instructions go by name, not as "native", so unlike machines can share a cache."""
    if sys.platform in ("win32", "cygwin", "msys") or platform.system() == "Windows":
        return ()  # gcc for Windows does not align the stack for AVX, and such code crashes
    found = _processor_features()
    return next((flags for names, flags in _VECTOR_FLAGS if found & names), ())


@cache
def _processor_features() -> set[str]:
    extensions = np.show_config("dicts").get("SIMD Extensions", {})
    return {*extensions.get("baseline", ()), *extensions.get("found", ())}


def _compile(source: str, flags: Sequence[str]) -> bytes:
    compiler = require_compiler()
    try:
        with _scratch() as folder:
            code, library = Path(folder, "kernel.c"), Path(folder, f"kernel{_SUFFIX}")
            code.write_text(source)
            command = [*compiler, *flags, str(code), "-o", str(library), "-lm"]
            done = subprocess.run(
                command, capture_output=True, check=False, text=True, errors="replace"
            )
            if done.returncode == 0:
                return library.read_bytes()
            said = (done.stderr + done.stdout).strip()[:_COMPLAINT]
            complaint = said or f"it ended with status {done.returncode}"
    except OSError as error:
        complaint = str(error)
    raise CompilerError(
        f"the C compiler ({' '.join(compiler)}) failed; set CC to one that works. {complaint}"
    )


def _open(key: str, binary: bytes, opener: Callable[[str], Any]) -> Any:
    """Load a private copy, so that nothing that later happens to the cache can reach it."""
    try:
        with _scratch() as folder:
            path = Path(folder, f"{key}{_SUFFIX}")
            path.write_bytes(binary)
            return opener(str(path))
    except (OSError, RuntimeError) as error:
        raise CompilerError(
            "what the C compiler made cannot be loaded; if the temporary folder forbids "
            f"execution, set TMPDIR to another. {str(error)[-_COMPLAINT:]}"
        ) from error


def _cache_file(key: str) -> Path:
    from platformdirs import user_cache_dir

    return Path(os.environ.get("CASATENS_CACHE") or user_cache_dir("casatens"), f"{key}.kernel")


def _checksum(key: str, binary: bytes) -> bytes:
    return hashlib.sha256(key.encode() + binary).digest()


def _read_cache(key: str) -> bytes | None:
    """A damaged library would crash the process, so each is stored behind its checksum."""
    try:
        stored = _cache_file(key).read_bytes()
    except OSError:
        return None
    binary = stored[_DIGEST:]
    return binary if stored[:_DIGEST] == _checksum(key, binary) else None


def _write_cache(key: str, binary: bytes) -> None:
    """The default folder is private. One that the user names may be shared, as the umask allows."""
    with contextlib.suppress(OSError):  # without a cache, only time is lost
        path = _cache_file(key)
        mode = 0o777 if os.environ.get("CASATENS_CACHE") else 0o700
        path.parent.mkdir(parents=True, exist_ok=True, mode=mode)
        _replace(path, _checksum(key, binary) + binary)


def _replace(path: Path, content: bytes) -> None:
    """Write the file in one step, readable by whoever may read its folder."""
    handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        with contextlib.suppress(OSError):  # some network drives have no modes
            os.chmod(temporary, 0o600 | path.parent.stat().st_mode & 0o044)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)


@contextlib.contextmanager
def _scratch() -> Iterator[str]:
    folder = tempfile.mkdtemp(prefix="casatens-")

    def remove() -> None:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)

    owner = os.getpid()
    atexit.register(remove)  # the exit may come while a background thread compiles
    try:
        yield folder
    finally:
        atexit.unregister(remove)
        remove()
