"""LLVM text to machine code for this CPU, which lives as long as the process."""

import ctypes
import re
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from scipy.special import cython_special

from consilience.language.native.translate import TranslationUnit

compiling = threading.RLock()
_engines: list[Any] = []
_addresses: dict[Callable[..., Any], int] = {}


def load(text: str, promote: bool = False) -> Callable[[str], int]:
    """Compile LLVM text, and return the lookup of addresses. No passes run, unless to `promote` stack variables."""
    with compiling:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_default_triple().create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), opt=1, jit=True
        )
        module = llvm.parse_assembly(text)
        module.verify()
        if promote:
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_simplify_cfg_pass()
            passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        _engines.append(engine)
        return engine.get_function_address


def compiled(*functions: Callable[..., Any]) -> tuple[int, ...]:
    """The addresses of the functions' native versions."""
    with compiling:
        if new := [function for function in functions if function not in _addresses]:
            translation = TranslationUnit(new, _addresses)
            address = load(translation.text, promote=True)
            _addresses.update({function: address(function.__name__) for function in translation.functions})
        return tuple(_addresses[function] for function in functions)


def call(address: int, *arguments: int) -> int:
    """Call a native function of ints and addresses, outside Python's lock."""
    return _callable(address, len(arguments))(*arguments)


@cache
def _callable(address: int, arity: int) -> Callable[..., int]:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * arity)(address)


def link_scipy(symbol: str, name: str, arity: int) -> None:
    """Let code call, as `symbol`, the all-double version of a function in `scipy.special.cython_special`."""
    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    for exported, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_[0-9_]+)?{name}", exported) and capsule_name(capsule) == signature:
            llvm.add_symbol(symbol, pointer(capsule, signature))
            return
    raise RuntimeError(f"This release of SciPy does not export {name}. Install the one in requirements.lock.")
