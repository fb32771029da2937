"""Old names in `kernels` and `theory`."""

from mqlink.compat.renames import Renames

_CHECK_CONSTANTS = ("CHANNEL_LIMIT", "CORRECTION", "MESSAGE_LIMIT", "SCALE")
_TRANSITIONS = ("Receiver", "information_rate", "require_tabulable", "symbol_error_rate", "transition")

RENAMES = Renames(
    modules={
        "kernels.algebraic_loops": "kernels.algebraic.loops",
        "kernels.bit_planes": "kernels.signal.bit_planes",
        "kernels.cache": "kernels.runtime.cache",
        "kernels.cell_masses": "kernels.signal.cell_masses",
        "kernels.codebook": "kernels.signal.codebook",
        "kernels.convolutional": "kernels.trellis.convolutional",
        "kernels.cycles": "kernels.ldpc.cycles",
        "kernels.elementary": "kernels.runtime.elementary",
        "kernels.faded_llr": "kernels.signal.faded_llr",
        "kernels.fading": "kernels.signal.fading",
        "kernels.finite_field": "kernels.algebraic.finite_field",
        "kernels.jit": "kernels.runtime.jit",
        "kernels.lanes": "kernels.runtime.lanes",
        "kernels.ldpc_checks": "kernels.ldpc.checks",
        "kernels.ldpc_cyclic": "kernels.ldpc.cyclic",
        "kernels.ldpc_decoder": "kernels.ldpc.decoder",
        "kernels.ldpc_encoder": "kernels.ldpc.encoder",
        "kernels.ldpc_exact": "kernels.ldpc.exact",
        "kernels.ldpc_solver": "kernels.ldpc.solver",
        "kernels.matcher": "kernels.signal.matcher",
        "kernels.polar_batch": "kernels.polar.batch",
        "kernels.polar_nodes": "kernels.polar.nodes",
        "kernels.polar_tree": "kernels.polar.tree",
        "kernels.radix": "kernels.signal.radix",
        "kernels.radix_loops": "kernels.signal.radix_loops",
        "kernels.random": "kernels.signal.random",
        "kernels.simd": "kernels.runtime.simd",
        "kernels.soft_llr": "kernels.signal.soft_llr",
        "kernels.symbols": "kernels.signal.symbols",
        "kernels.trellis_quantizer": "kernels.trellis.quantizer",
        "kernels.turbo": "kernels.trellis.turbo",
        "theory.antisymmetric": "theory.bounds.antisymmetric",
        "theory.burst": "theory.bounds.burst",
        "theory.diamond": "theory.bounds.diamond",
        "theory.diamond_cf": "theory.bounds.diamond_cf",
        "theory.discrete": "theory.induced.discrete",
        "theory.lattice_layer": "theory.induced.lattice",
        "theory.point": "theory.induced.point",
        "theory.relay": "theory.bounds.relay",
        "theory.scalar_mq": "theory.induced.scalar_mq",
        "theory.setup": "theory.induced.setup",
        "theory.soft": "theory.induced.soft",
        "theory.tuning": "theory.induced.tuning",
        "theory.wrapped": "theory.induced.wrapped",
    },
    names={
        "kernels.signal.cell_masses": {"add_clipped": "compat.kernels:add_clipped"},
        "kernels.signal.fading": {"add_product": "compat.kernels:add_product"},
        "kernels.signal.faded_llr": {name: f"compat.kernels:{name}" for name in ("weigh", "weigh_cells")},
        "kernels.ldpc.decoder": {name: f"kernels.ldpc.checks:{name}" for name in _CHECK_CONSTANTS},
        "theory.design": {name: f"theory.design.bursts:{name}" for name in ("Design", "Designer")},
        "theory.induced": {name: f"theory.induced.transitions:{name}" for name in _TRANSITIONS},
    },
    # Each of these packages was once a module.
    fallbacks={
        "kernels.algebraic": "kernels.algebraic.coder",
        "kernels.polar": "kernels.polar.list_decoder",
        "kernels.trellis": "kernels.trellis.common",
    },
)
