"""Compile CasADi functions to a shared library, cached by content."""

from __future__ import annotations

import contextlib
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np

# No contraction into fused multiply-adds, so that compiled and interpreted runs round alike.
_FLAGS = (
    *("-ffp-contract=off", "-fno-math-errno"),
    *("-shared", "-fPIC", "-fno-semantic-interposition"),
)
_VECTOR_FLAGS = (  # by the names that NumPy gives the processor's features
    ({"X86_V4", "AVX512_SKX"}, ("-mavx512f", "-mavx512vl", "-mavx512dq")),
    ({"X86_V3", "AVX2"}, ("-mavx2",)),
)
# CasADi declares the factors that a QR solver keeps on the stack, where they are lost at once
# and can overflow it.
_QR_CACHE = re.compile(r"casadi_real cache\[|int cache_loc\[")
_LARGE_SOURCE = 600_000  # bytes; beyond this, full optimization takes minutes
_SUFFIX = ".dll" if os.name == "nt" else ".so"
_DIGEST = hashlib.sha256().digest_size


def compile_functions(
    functions: Sequence[ca.Function], *, build: bool = True
) -> list[ca.Function] | None:
    """Compiled twins of `functions`, which need distinct names. The twins have no derivatives.

    None if there is no working compiler, or if `build` is false and the cache lacks them.
    """
    return Library(functions).load(build=build)


class Library:
    """The C source of some functions, and its place in the cache.

    `seconds` estimates the time to compile it.
    """

    def __init__(self, functions: Sequence[ca.Function]) -> None:
        generator = ca.CodeGenerator("kernel", {"verbose": False})
        for function in functions:
            generator.add(function)
        self.source = _QR_CACHE.sub(r"static _Thread_local \g<0>", generator.dump())
        self._names = [function.name() for function in functions]
        large = len(self.source) > _LARGE_SOURCE
        self._flags = ("-O1" if large else "-O3", *_FLAGS, *_vector_flags())
        self.seconds = self.source.count(";") * (2e-4 if large else 3e-4) + len(self.source) * 2e-6
        identity = (self.source, self._flags, platform.system(), platform.machine())
        self._key = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]

    def load(self, *, build: bool) -> list[ca.Function] | None:
        """The compiled functions, from the cache or, with `build`, from the compiler."""
        binary = _read_cache(self._key)
        if binary is None and build and (binary := _compile(self.source, self._flags)):
            _write_cache(self._key, binary)
        if binary is None:
            return None
        # A private copy is loaded, so nothing that later happens to the cache can reach it.
        try:
            with _scratch() as folder:
                path = Path(folder, f"{self._key}{_SUFFIX}")
                path.write_bytes(binary)
                return [ca.external(name, str(path)) for name in self._names]
        except (OSError, RuntimeError):  # such as a temporary folder that forbids execution
            return None


def find_compiler() -> list[str] | None:
    """The command in CC, or else the first C compiler on the path."""
    chosen = shlex.split(os.environ.get("CC", ""))
    commands = [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]
    return next((command for command in commands if shutil.which(command[0])), None)


@cache
def _vector_flags() -> tuple[str, ...]:
    """Vector instructions go by name, not as "native", so unlike machines can share a cache."""
    extensions = np.show_config("dicts").get("SIMD Extensions", {})
    found = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    wanted = (flags for names, flags in _VECTOR_FLAGS if found & names)
    return next(wanted, ())


def _compile(source: str, flags: Sequence[str]) -> bytes | None:
    compiler = find_compiler()
    if compiler is None:
        return None
    with contextlib.suppress(OSError), _scratch() as folder:
        code, library = Path(folder, "kernel.c"), Path(folder, f"kernel{_SUFFIX}")
        code.write_text(source)
        command = [*compiler, *flags, str(code), "-o", str(library), "-lm"]
        if subprocess.run(command, capture_output=True, check=False).returncode == 0:
            return library.read_bytes()
    return None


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
    with contextlib.suppress(OSError):  # without a cache, only time is lost
        path = _cache_file(key)
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        _replace(path, _checksum(key, binary) + binary)


def _replace(path: Path, content: bytes) -> None:
    handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="casatens-", ignore_cleanup_errors=True)
