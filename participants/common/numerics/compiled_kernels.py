"""C source, compiled into shared libraries and kept in the cache."""

import ctypes
import functools
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from participants.common.cache import cache_folder, digest, read_entry, write_entry
from participants.common.errors import SimulationError

# No -ffast-math: it breaks tests for NaN, and linking with it changes the whole process's denormal mode.
_COMMON_FLAGS = ("-O3", "-fPIC", "-shared", "-fno-math-errno", "-fno-trapping-math")
# Tried in turn. The last is the portable one.
_TUNING_FLAGS = (
    ("-march=native", "-mprefer-vector-width=512", "-fopenmp-simd"),
    ("-march=native", "-fopenmp-simd"),
    ("-fopenmp-simd",),
    (),
)
_FAST_MATH = {"-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-ffinite-math-only"}
_TIME_LIMIT = 600  # s
_INSTALL = "Install one (sudo apt install gcc), or name one in the environment variable CC."


def load_library(source: str, flags: Sequence[str] = ()) -> ctypes.CDLL:
    """Load the library of the C `source`, compiled for this CPU with the extra `flags`. Not collective."""
    key = digest(source, *_COMMON_FLAGS, *flags, _compiler_identity(), _cpu_identity())
    path = cache_folder() / f"{key}.so"
    # Loading a truncated library kills the process. Its checksum lies apart, because macOS signs libraries.
    checksum = path.with_suffix(".checksum")
    if not path.is_file() or read_entry(checksum) != digest(path.read_bytes()).encode():
        with tempfile.TemporaryDirectory(prefix="build-", dir=path.parent) as folder:
            _compile(source, flags, Path(folder))
            library = Path(folder, "library.so")
            write_entry(checksum, digest(library.read_bytes()).encode())
            library.replace(path)
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise SimulationError(
            f"a compiled kernel cannot be loaded: {error}.\n"
            "Set MYOCOUPLE_CACHE to a folder from which programs may run, and check CC."
        ) from None


def call(function: Any, *arguments: Any) -> None:
    """An int goes as a long, a float as a double, and a contiguous array or a structure by its address."""

    def converted(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            assert value.flags.c_contiguous
            return ctypes.c_void_p(value.ctypes.data)
        if isinstance(value, ctypes.Structure):
            return ctypes.byref(value)
        return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_long(value)

    function(*map(converted, arguments))


def compiler_output(source: str, flags: Sequence[str] = ()) -> str:
    """Compile as `load_library` does, past the cache, and return what the compiler printed."""
    with tempfile.TemporaryDirectory() as folder:
        return _compile(source, flags, Path(folder))


def add_own_programs_to_path() -> None:
    """A conda environment has its compiler beside Python, which may run without having been activated."""
    own, folders = str(Path(sys.executable).parent), os.get_exec_path()
    if own not in folders:
        os.environ["PATH"] = os.pathsep.join([*folders, own])


def find_compiler() -> list[str]:
    add_own_programs_to_path()
    name = os.environ.get("CC", "").strip() or "cc"
    try:
        program, *options = shlex.split(name)
    except ValueError as error:
        raise SimulationError(f"CC={name} is not a command ({error}).\nCorrect it, or unset it.") from None
    found = shutil.which(program)
    if found is None:
        raise SimulationError(f'found no C compiler "{program}", which is needed at run time.\n{_INSTALL}')
    if unsafe := _FAST_MATH.intersection(options):
        raise SimulationError(f"CC holds {min(unsafe)}, which makes the kernels wrong.\nRemove it from CC.")
    return [str(Path(found).absolute()), *options]


def _compiler_identity() -> str:
    command = find_compiler()
    program = Path(command[0]).resolve()
    status = program.stat()
    return f"{command} {program} {status.st_size} {status.st_mtime_ns}"


@functools.cache
def _cpu_identity() -> str:
    """Tells apart the kinds of node that may share one home folder."""
    fields = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU implementer", "CPU part", "cpu\t")
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        return f"{platform.machine()} {platform.node()}"
    return "\n".join([platform.machine(), *(line for line in first.splitlines() if line.startswith(fields))])


def _compile(source: str, flags: Sequence[str], folder: Path) -> str:
    """Build library.so in `folder`, and return the compiler's messages."""
    compiler = find_compiler()
    (folder / "library.c").write_text(source)
    for tuning in _TUNING_FLAGS:
        command = [*compiler, *_COMMON_FLAGS, *tuning, *flags, "library.c", "-o", "library.so", "-lm"]
        try:
            result = subprocess.run(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_TIME_LIMIT,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise SimulationError(f"the C compiler did not finish: {error}.\n{_INSTALL}") from None
        if result.returncode == 0 and (folder / "library.so").is_file():
            return result.stdout + result.stderr
    messages = "\n".join(result.stderr.strip().splitlines()[:12]) or "It printed nothing."
    raise SimulationError(
        f"the C compiler {compiler[0]} failed to build a kernel:\n{messages}\n"
        "Check that it works and has the C library's headers, or name GCC or Clang in the variable CC."
    )
