"""The search for the best trellis MQ scheme."""

import dataclasses
import math

import numpy as np
from scipy import optimize

from mqlink.theory.constellations import bent_pam
from mqlink.theory.design.bursts import Design, Designer
from mqlink.theory.induced.point import leverage_of
from mqlink.theory.induced.trellis import TrellisSetup


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrellisDesigner(Designer):
    """As `Designer`, for relays that quantize with a trellis of `states` states."""

    states: int = 64

    def _level_choices(self) -> list[int]:
        return sorted({levels + levels % 2 for levels in super()._level_choices()})

    def _first_snr_db(self) -> float:
        # A strong relay has wide cells, for which the trellis has no formula. So start where they are narrow.
        leverage = abs(leverage_of(self.alpha, self.beta, self.correlation))
        return super()._first_snr_db() - 20 * math.log10(max(leverage / 2, 1))

    def _setup(self, points: int, levels: int, constellation: tuple[float, ...] | None = None) -> TrellisSetup:
        return TrellisSetup(
            alpha=self.alpha, beta=self.beta, correlation=self.correlation, points=points, levels=levels,
            power=1 / self._duty(levels), states=self.states, step="auto", constellation=constellation,
        )  # fmt: skip

    def _tuned(self, snr_db: float, points: int, levels: int, bitwise: bool, polish: bool = False) -> Design:
        setup = self._setup(points, levels)
        duty = self._duty(levels)
        offsets = (0.0,) if self.beta is None else (0.0, 0.0)
        rate = float(np.nan_to_num(setup.trusted_rate(snr_db, bitwise)))
        return Design(snr_db, duty * rate, points, levels, duty, setup.at(snr_db).step, offsets)

    def constellation(self, design: Design) -> tuple[float, ...]:
        """The PAM with its outer points moved as far as raises the bit-wise rate."""

        def loss(bend: float) -> float:
            return -self._setup(design.points, design.levels, bent_pam(design.points, bend)).rate(
                design.snr_db, bitwise=True
            )

        return bent_pam(design.points, optimize.minimize_scalar(loss, bounds=(-0.3, 0.6), options={"xatol": 0.01}).x)
