"""Release 0.2.0's `Fading`: a channel's noise and fading keys, without its gains."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from mqlink.channels.fading import Coherence, FadingLaw, FadingName, KFactor, PilotCount, TDLTable, fading_law_of
from mqlink.channels.noise import Noise


class Fading(Noise):
    """A noise law with a fading law. Its keys and methods are as in `mqlink.channels.Channel`."""

    fading: FadingName = "none"
    k_factor_db: KFactor | None = None
    coherence: Coherence = 1
    pilots: PilotCount = 0
    interferer_fades: bool = False
    tdl: TDLTable = None

    @property
    def silent_uses(self) -> int:
        """There were none in the release that had this class."""
        return 0

    @model_validator(mode="after")
    def _check_fading_keys(self) -> Self:
        _ = self.fading_law
        return self

    @cached_property
    def fading_law(self) -> FadingLaw:
        return fading_law_of(self)

    @property
    def fades(self) -> bool:
        return self.fading_law.fades

    @property
    def fades_slowly(self) -> bool:
        return self.fading_law.is_slow

    @property
    def mean_fade(self) -> float:
        return self.fading_law.mean

    def data_in_a_fade(self, uses: int) -> int:
        return self.fading_law.data_in_a_fade(uses)

    def fade_count(self, uses: int) -> int:
        return self.fading_law.frame(uses).fade_count

    def draw_fades(self, seed: Sequence[int], blocks: int, count: int) -> np.ndarray:
        return self.fading_law.draw(seed, blocks, count)
