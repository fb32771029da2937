"""The cut-set bound, achievable rates and the design of schemes, by formula and without simulation.

- **Rates by name.** `rate` gives any bound or achievable rate on either channel, and `snr_for_rate` inverts it. Start
  with these two.
- **Each channel's formulas** are in the modules `relay`, `diamond` and `antisymmetric`. `ArrayBounds` has
  those for any number of terminals.
- **Induced channels.** An `MQSetup` gives the transition matrix from a symbol to what the receiver sees, and
  `mutual_information`, `bitwise_rate`, `dispersion` and `normal_approximation` turn such a matrix into limits.
- **Short codes.** `finite_length.bler` bounds the block error rate of the best code of a given length.
- **Design.** A `Designer` searches for the best scalar MQ scheme on a channel.
- **Constellations** come from `pam`, `gray_labels` and `binomial_prior`.

The channels are real, and every noise has variance 1, so the SNR is the transmit power P. Rates are in bits a channel
use, and ψ(x) = ½ log2(1 + x). "The paper" is Guo, Draper and Yu, "Modulo Quantization Coding for Primitive Relay and
Diamond Channels with Correlated Noises". This package does not load TensorFlow.
"""

from mqlink.theory import finite_length
from mqlink.theory.bounds import antisymmetric, diamond, relay
from mqlink.theory.bounds.arrays import ArrayBounds
from mqlink.theory.catalogue import EXTRA_RATES, RATES, multi_relay_rate, rate, snr_for_rate, threshold_db
from mqlink.theory.constellations import binomial_prior, binomial_rate, gray_labels, pam
from mqlink.theory.design.bursts import Design, Designer
from mqlink.theory.induced.lattice import LatticeSetup
from mqlink.theory.induced.scalar_mq import crossover, mq_rate
from mqlink.theory.induced.setup import MQSetup
from mqlink.theory.information import bitwise_rate, dispersion, mutual_information, normal_approximation, psi

__all__ = [
    "EXTRA_RATES",
    "RATES",
    "ArrayBounds",
    "Design",
    "Designer",
    "LatticeSetup",
    "MQSetup",
    "antisymmetric",
    "binomial_prior",
    "binomial_rate",
    "bitwise_rate",
    "crossover",
    "diamond",
    "dispersion",
    "finite_length",
    "gray_labels",
    "mq_rate",
    "multi_relay_rate",
    "mutual_information",
    "normal_approximation",
    "pam",
    "psi",
    "rate",
    "relay",
    "snr_for_rate",
    "threshold_db",
]
