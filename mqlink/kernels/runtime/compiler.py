"""Numba's compiler, set to vectorise loops with the widest registers that the CPU has.

On Intel's CPUs with AVX-512, LLVM by default leaves half of each register unused, because wide instructions lower the
clock. The decoders use whole registers anyway, so a link would have the lower clock and none of the gain.
"""

from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes

_WIDEST_VECTORS = '"prefer-vector-width"="512"'  # a wish, which a CPU with narrower registers ignores


class _WideLower(lowering.Lower):
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        set.add(self.function.attributes, _WIDEST_VECTORS)  # llvmlite's own `add` knows no attribute with a value


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _WideLowering(typed_passes.NativeLowering):
    _name = "mqlink_wide_lowering"
    lowering_class = _WideLower


class WideCompiler(compiler.CompilerBase):
    """Numba's usual passes, with our own in place of the one that writes a function for LLVM."""

    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        for index, (step, description) in enumerate(manager.passes):
            if step is typed_passes.NativeLowering:
                manager.passes[index] = (_WideLowering, description)
        manager.finalize()
        return [manager]
