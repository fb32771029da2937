"""`python -m benchmarks [SECTION ...]`."""

import argparse
import os
import sys
from pathlib import Path

# Keeps our kernels, XLA and NumPy's matrix products to the instructions of a CPU without AVX-512.
_AVX2_ALONE = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
    "OPENBLAS_CORETYPE": "Haswell",
}


def main() -> None:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    if "--avx2" in sys.argv:  # the libraries read these as they load
        os.environ.update(_AVX2_ALONE)
    from mqlink.options.sionna_version import import_sionna

    import_sionna()  # a Sionna of the wrong line gets its clear error before a section imports it
    from benchmarks import (
        accuracy,
        arrays,
        captures,
        costs,
        decoder,
        defaults,
        design,
        fading,
        link,
        points,
        polar,
        release,
        scaling,
        share,
        splitting,
        start_up,
        viterbi,
    )

    speed = {
        "link": link.run,
        "decoder": lambda: decoder.run(options.aff3ct, options.matrices),
        "fading": fading.run,
        "release": lambda: release.run(options.release),
        "share": share.run,
        "start-up": lambda: start_up.run(options.release),
        "costs": costs.run,
        "points": points.run,
        "scaling": scaling.run,
        "arrays": arrays.speed,
        "viterbi": viterbi.run,
        "polar": polar.run,
    }
    errors = {
        "sum-product": accuracy.sum_product,
        "floor": accuracy.floor,
        "published": lambda: accuracy.published(options.matrices),
        "jammer": lambda: arrays.limits(options.capture),
        "design": design.run,
        "captures": captures.run,
        "equivalence": defaults.run_equivalence,
        "monotonicity": defaults.run_monotonicity,
        "splitting": lambda: splitting.run(options.matrices, options.keep),
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", allow_abbrev=False)
    parser.add_argument("sections", nargs="*", help=f"by default {', '.join(speed)}; also {', '.join(errors)}")
    parser.add_argument("--aff3ct", type=Path, help="an AFF3CT 3.0.2 binary")
    parser.add_argument("--matrices", type=Path, help="a folder with the WiMAX, CCSDS and AR4JA matrices")
    parser.add_argument("--capture", type=Path, help="a capture of sixteen antennas, for the section jammer")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--avx2", action="store_true", help="do without AVX-512; AFF3CT must be built so too")
    parser.add_argument("--keep", type=Path, help="a folder from which the section splitting resumes")
    options = parser.parse_args()
    sections = speed | errors
    for name in set(options.sections) - sections.keys():
        parser.error(f"there is no section {name!r}; choose from {', '.join(sections)}")
    for name in options.sections or speed:
        sections[name]()


main()
