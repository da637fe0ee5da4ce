"""The processor that kernels are compiled for: optimising, emitting and loading machine code.

LLVM is imported only where it is used, since a run that finds its kernels compiled may need none of it.
"""

import ctypes
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from halfpel.stages.jit import linker

X86_64_LINUX = "x86_64-unknown-linux-gnu"


@dataclass(frozen=True)
class Target:
    triple: str
    cpu: str
    features: str = ""
    portable: bool = False
    """Use no x86 form of an operation."""
    checked: bool = False
    """Check every access to an array, vectors included."""

    @property
    def has_avx2(self) -> bool:
        return not self.portable and "+avx2" in self.features.split(",")

    @property
    def family(self) -> "Target":
        """All that numba's part of the work depends on. It leaves the processor to LLVM."""
        return Target(self.triple, "", checked=self.checked)

    @property
    def uses_jit_link(self) -> bool:
        """LLVM's newer linker allows compact code, with no instruction spent on each constant's address.

        Systems on which that has not been tried get the code model and the linker that numba uses.
        """
        return self.triple.startswith("x86_64") and "linux" in self.triple

    def machine(self) -> Any:
        import llvmlite.binding as llvm

        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        if self.triple.startswith("x86"):
            _keep_conditional_moves()
        options = {"reloc": "static" if self.triple.startswith("x86") else "default", "codemodel": "jitdefault"}
        if self.uses_jit_link:
            options = {"reloc": "pic", "codemodel": "small"}
        return llvm.Target.from_triple(self.triple).create_target_machine(
            cpu=self.cpu, features=self.features, opt=2, jit=True, **options
        )

    def optimise(self, module: Any, entry: str) -> Any:
        """Optimise the module as a whole program that starts at `entry`, and return the target machine."""
        import llvmlite.binding as llvm

        machine = self.machine()
        module.triple, module.data_layout = self.triple, str(machine.target_data)
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != entry:
                value.linkage = "internal"
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_interleaving = False  # kernels are explicit
        tuning.loop_unrolling = True
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return machine

    def object_code(self, module: Any, entry: str) -> bytes:
        return bytes(self.optimise(module, entry).emit_object(module))

    def assembly(self, module: Any, entry: str) -> str:
        return str(self.optimise(module, entry).emit_assembly(module))


@cache
def _keep_conditional_moves() -> None:
    """LLVM turns `min` and `max` in loops back into branches, which a codec's data makes unpredictable."""
    import llvmlite.binding as llvm

    llvm.set_option("halfpel", "-x86-cmov-converter=false")


def load(code: bytes, entry: str) -> int:
    """Link object code into this process for good, and return the address of `entry`."""
    if linker.takes(code):
        with suppress(linker.UnusualObjectError):
            return linker.link(code, entry)
    return _load_with_llvm(code, entry)


def _load_with_llvm(code: bytes, entry: str) -> int:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    host = Target(llvm.get_process_triple(), "")
    if host.uses_jit_link:
        jit = llvm.create_lljit_compiler(use_jit_link=True)
        library = (
            llvm.JITLibraryBuilder().add_object_img(code).add_current_process().export_symbol(entry).link(jit, entry)
        )
        _keep_for_good(jit, library)
        return int(library[entry])
    empty = llvm.parse_assembly("")
    empty.triple = host.triple
    engine = llvm.create_mcjit_compiler(empty, host.machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _keep_for_good(engine)
    return int(engine.get_function_address(entry))


def _keep_for_good(*owners: Any) -> None:
    """Leak a reference, so that the code outlives even a thread that is still in it when Python exits."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(owners))
