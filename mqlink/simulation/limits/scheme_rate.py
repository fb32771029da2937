"""The rate that a link's own scheme achieves, from the theory and without simulating."""

import math

from mqlink.blueprint import Blueprint


def scheme_rate(blueprint: Blueprint, snr_db: float) -> float:
    """The information in a link's LLRs, in bits a channel use, summed over its streams.

    Ideal binary codes in the place of the link's own would carry this rate.

    Args:
        blueprint: The link.
        snr_db: 10 log10 P.

    Raises:
        ValueError: If no formula gives the rate at this SNR. The message says why.

    Example:
        >>> from mqlink.channels import Channel
        >>> link = Blueprint(channel=Channel(alpha=-1.0, correlation=0.99), scheme={"kind": "mq"})
        >>> round(scheme_rate(link, -10.0), 4)
        0.5654
    """
    if not blueprint.fits_the_theory:
        raise ValueError("the formulas are for fixed gains, Gaussian noise and a receiver without mismatch")
    bits = sum(stream.modelled_information(snr_db) for stream in blueprint.plan.streams.values())
    if blueprint.scheme.is_own or math.isnan(bits):
        raise ValueError("no formula describes this scheme")
    return bits / blueprint.uses
