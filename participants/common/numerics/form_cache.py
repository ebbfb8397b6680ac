"""A cache of compiled forms that outlives a killed process and a damaged file.

FFCx takes a source file without its module to mean that another process is compiling. It waits for ten
seconds and then fails, on a slow machine once, and after an interrupted compilation for ever. And it loads
any module that it finds, though a truncated one kills the process.
"""

import fcntl
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

from participants.common.cache import cache_folder, digest, read_entry, write_entry
from participants.common.errors import SimulationError
from participants.common.numerics.compiled_kernels import add_own_programs_to_path, find_compiler


@cache
def guard_form_cache() -> None:
    """From now on this process compiles into myocouple's cache, under a lock that ends with its holder."""
    from ffcx.codegeneration import jit

    add_own_programs_to_path()
    jit.compile_forms = _locked(jit.compile_forms)
    jit.compile_expressions = _locked(jit.compile_expressions)
    jit.get_cached_module = _checked(jit.get_cached_module)


def _locked(compile_objects: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(compile_objects)
    def locked(*arguments: Any, **options: Any) -> Any:
        from cffi import VerificationError

        folder = cache_folder() / "forms"
        try:
            folder.mkdir(exist_ok=True)
            # Other forms may be compiled meanwhile, as by the other participants.
            name = "".join(form.signature()[:2] for form in arguments[0] if hasattr(form, "signature"))
            with (folder / f"lock{name}").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                objects, module, code = compile_objects(*arguments, **options | {"cache_dir": folder})
                if not (checksum := folder / f"{module.__name__}.checksum").exists():
                    write_entry(checksum, _checksum(folder, module.__name__))
                return objects, module, code
        except (VerificationError, OSError, ImportError) as error:
            find_compiler()
            raise SimulationError(
                f"a form cannot be compiled into the cache {folder}: {' '.join(str(error).split())[:300]}.\n"
                "Check the space there, the C compiler, and Python's headers (sudo apt install python3-dev). "
                "MYOCOUPLE_CACHE names another folder."
            ) from None

    return locked


def _checked(get_cached_module: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(get_cached_module)
    def checked(name: str, objects: list[str], folder: Path, *further: Any) -> Any:
        if read_entry(Path(folder, f"{name}.checksum")) != _checksum(Path(folder), name):
            for path in Path(folder).glob(f"{name}.*"):
                path.unlink()
        return get_cached_module(name, objects, folder, *further)

    return checked


def _checksum(folder: Path, name: str) -> bytes:
    """Of the files by which FFCx finds a module."""
    names = [path.name for path in sorted(folder.glob(f"{name}.c*")) if path.suffix in (".c", ".cached")]
    return digest(*names, *(path.read_bytes() for path in sorted(folder.glob(f"{name}.*so")))).encode()
