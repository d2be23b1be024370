"""Compile traced functions with LLVM, keep their machine code on disk, and call it.

The key of a stored kernel is its own assembly text, so a changed source can never find stale code.
"""

import ctypes
import hashlib
import logging
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding as llvm
from platformdirs import user_cache_path

from timing3body.numerics import Array
from timing3body.numerics.tracing import INTEGER, PROGRAM, REAL, WIDTH, Buffer, Program, Value

_SLOW_TO_COMPILE = 20_000  # instructions, which take a few seconds
_LOCK = threading.Lock()  # LLVM does one thing at a time
_KINDS = {"d": REAL, "l": INTEGER, "q": INTEGER}  # by numpy's letter for the type


def padded(count: int) -> int:
    """The next multiple of the vectors' width."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(count: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(count + WIDTH)
    start = -spare.ctypes.data // 8 % WIDTH
    return spare[start : start + count]


def kernel(function: Callable[..., None]) -> Callable[..., int]:
    """Turn a function that is written for `tracing` into one that runs machine code.

    Its positional arguments are C-contiguous arrays that do not overlap, floats and integers. Its
    keyword arguments are constants, and each combination of them gets code of its own. The
    interpreter's lock is released during a call, so threads can run kernels side by side.
    """
    compiled: dict[Any, Any] = {}

    @wraps(function)
    def call(*arguments: Any, **constants: Any) -> int:
        types = tuple(map(_type_of, arguments))
        key = (types, *constants.items())
        if key not in compiled:
            with _LOCK:
                if key not in compiled:
                    compiled[key] = _load(_trace(function, types, constants), types)
        addresses = (a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments)
        return int(compiled[key](*addresses))

    return call


def _type_of(argument: Any) -> tuple[type[Buffer | Value], str]:
    if not isinstance(argument, np.ndarray):
        return Value, REAL if isinstance(argument, float) else INTEGER
    if not argument.flags.c_contiguous or argument.itemsize != 8:
        raise TypeError("a kernel takes C-contiguous arrays of doubles or of 64-bit integers")
    return Buffer, _KINDS[argument.dtype.char]


def _trace(function: Callable[..., None], types: Any, constants: dict[str, Any]) -> str:
    arguments = [holder(kind, f"%argument{n}") for n, (holder, kind) in enumerate(types)]
    token = PROGRAM.set(program := Program())
    try:
        function(*arguments, **constants)
    finally:
        PROGRAM.reset(token)
    signature = ", ".join(
        f"{'ptr noalias' if isinstance(argument, Buffer) else argument.kind} {argument.name}"
        for argument in arguments
    )
    head = f'define i64 @kernel({signature}) nounwind "min-legal-vector-width"="{64 * WIDTH}" {{'
    return "\n".join(
        [*program.declarations, head, *program.storage, *program.lines, "ret i64 0", "}"]
    )


@cache
def _processor() -> dict[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # some systems do not list them
        features = llvm.get_host_cpu_features().flatten()
    return {"cpu": llvm.get_host_cpu_name(), "features": features}


def _machine() -> Any:
    processor = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(**processor, opt=2, jit=True)


def _load(assembly: str, types: Any) -> Any:
    identity = f"{llvm.get_process_triple()} {_processor()} {llvm.llvm_version_info} {assembly}"
    name = hashlib.sha256(identity.encode()).hexdigest()[:32] + ".kernel"
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    code = _read(name) or _store(name, _compile(assembly))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    numbers = {REAL: ctypes.c_double, INTEGER: ctypes.c_int64}
    arguments: Any = [
        ctypes.c_void_p if holder is Buffer else numbers[kind] for holder, kind in types
    ]
    function: Any = ctypes.CFUNCTYPE(ctypes.c_int64, *arguments)(
        engine.get_function_address("kernel")
    )
    function.engine = engine  # which owns the code
    return function


def _compile(assembly: str) -> bytes:
    if assembly.count("\n") > _SLOW_TO_COMPILE:
        logging.getLogger("timing3body").warning("Compiling for this system (first use only)…")
    module, machine = llvm.parse_assembly(assembly), _machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # Tracing has unrolled and vectorised all that is worth it, so a few passes finish the job.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_instruction_combine_pass()
    passes.add_new_gvn_pass()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))
    return bytes(machine.emit_object(module))


def _folder() -> Path:
    return Path(os.environ.get("TIMING3BODY_KERNELS") or user_cache_path("timing3body") / "kernels")


def _read(name: str) -> bytes | None:
    """The stored code, if its checksum shows it to be whole."""
    with suppress(OSError):
        stored = (_folder() / name).read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


def _store(name: str, code: bytes) -> bytes:
    """Where the folder cannot be written to, each process compiles for itself."""
    with suppress(OSError):
        _folder().mkdir(parents=True, exist_ok=True)
        (_folder() / name).write_bytes(hashlib.sha256(code).digest() + code)
    return code
