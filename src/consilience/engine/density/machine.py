"""Compile kernels, each once in the life of the process."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

from consilience.engine.density import emit
from consilience.engine.density.lowering import Kernel
from consilience.language.native import engine, wide
from consilience.language.native.formulas import Calls, load_with_callees

Job: TypeAlias = tuple[Kernel, Literal["forward", "backward", "score"]]

_compiled: dict[Job, int] = {}


def compile_kernels(jobs: Iterable[Job]) -> dict[Job, int]:
    """The address of each kernel's function."""
    wanted = list(dict.fromkeys(jobs))
    with engine.compiling:
        if new := [job for job in wanted if job not in _compiled]:
            calls: Calls = {}
            functions = [emit.function(f"{kind}{k}", kernel, kind, calls) for k, (kernel, kind) in enumerate(new)]
            address = load_with_callees([*functions, *wide.DECLARATIONS], calls)
            _compiled.update({job: address(f"{job[1]}{k}") for k, job in enumerate(new)})
        return {job: _compiled[job] for job in wanted}
