"""The laws of the fades. All have mean power 1, and are independent between terminals and between blocks."""

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, NoReturn, Protocol, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator
from scipy import special

from mqlink.channels.comb import CombFrame
from mqlink.channels.frame import FlatFrame, Frame
from mqlink.channels.sionna_model import SionnaModel
from mqlink.channels.tdl import TDL
from mqlink.kernels.signal.draws import Role, draws_of
from mqlink.options.base import OptionError, Options
from mqlink.options.values import Keyword, Number, to_count, to_word

MAX_PILOT_BITS = 16


def _to_coherence(value: object) -> int | Literal["block"]:
    if to_word(value) == "block":
        return "block"
    is_another_word = isinstance(value, str) and value.isalpha()
    if is_another_word or to_count(value) < 1:
        raise ValueError('give a number of channel uses from 1 up, or "block"')
    return to_count(value)


def _to_pilot_bits(value: object) -> int | Literal["unquantized"] | None:
    if value is None:
        return None
    if to_word(value) == "unquantized":
        return "unquantized"
    is_another_word = isinstance(value, str) and value.isalpha()
    if is_another_word or not 1 <= to_count(value) <= MAX_PILOT_BITS:
        raise ValueError(f'give a number of bits from 1 to {MAX_PILOT_BITS}, or "unquantized"')
    return to_count(value)


def _to_tdl(value: object) -> TDL | None:
    if isinstance(value, dict):
        return TDL(**value)
    if value is None or isinstance(value, TDL):
        return value
    raise ValueError('give a table, such as { model = "A", delay_spread = 100e-9 }')


def _to_sionna_model(value: object) -> SionnaModel | None:
    if value is None or isinstance(value, SionnaModel):
        return value
    if isinstance(value, dict) and "class" not in value:
        return SionnaModel(**value)
    return SionnaModel.model_validate({"model": value})


_FLAT_KEYS = ("coherence", "pilots", "silent_uses", "pilot_bits", "interferer_fades")

# The types of a channel's fading keys.
FadingName = Annotated[Literal["none", "rayleigh", "rician", "tdl", "sionna"], Keyword]
KFactor = Annotated[Number, Field(ge=-60, le=60)]
Coherence = Annotated[int | Literal["block"], PlainValidator(_to_coherence)]
PilotCount = Annotated[int, BeforeValidator(to_count), Field(ge=0, le=2**16)]
PilotBits = Annotated[int | Literal["unquantized"] | None, PlainValidator(_to_pilot_bits)]
TDLTable = Annotated[TDL | None, PlainValidator(_to_tdl)]
SionnaTable = Annotated[SionnaModel | None, PlainValidator(_to_sionna_model)]


class FadingKeys(Protocol):
    """The values from which a fading law is built. `Channel` has them, and describes them."""

    fading: FadingName
    k_factor_db: float | None
    coherence: Coherence
    pilots: int
    interferer_fades: bool
    tdl: TDL | None
    inr_db: float | Sequence[float] | None

    @property
    def silent_uses(self) -> int: ...

    @property
    def dimensions(self) -> int: ...

    def changed(self) -> dict[str, object]: ...


def _refuse(key: str, value: object, remedy: str) -> NoReturn:
    if isinstance(value, Options):
        value = value.changed()
    raise OptionError(key, f" = {value!r}: {remedy}.")


class FadingLaw(abc.ABC):
    """How the fades are drawn, and how a block's data and pilots are laid out among them.

    Attributes:
        keys: The channel's keys that mean something under this law.
        fades: Whether the gains change at all.

    Example:
        >>> law = Rayleigh(dimensions=2, coherence=10, pilots=2)
        >>> law.frame(data_uses=80).pilot_uses
        20
    """

    keys: ClassVar[tuple[str, ...]] = ()
    fades: ClassVar[bool] = True

    @classmethod
    @abc.abstractmethod
    def from_keys(cls, given: FadingKeys) -> Self:
        """The law with a channel's values. It raises an `OptionError` if they do not fit together."""

    @property
    @abc.abstractmethod
    def mean(self) -> float:
        """A fade's mean. Its variance is 1 minus the square of this."""

    @property
    @abc.abstractmethod
    def is_slow(self) -> bool:
        """Whether a block may see too few fades to average them."""

    @property
    def estimation_error_varies(self) -> bool:
        """Whether the receiver knows the gains better in some uses of a block than in others."""
        return False

    @abc.abstractmethod
    def draw(self, seed: Sequence[int], blocks: int, count: int) -> np.ndarray:
        """Successive fades, complex `[blocks, count]`."""

    def data_in_a_fade(self, data_uses: int) -> int:
        """How many of a block's uses of data share one fade."""
        return 1

    def frame(self, data_uses: int) -> Frame:
        """The layout of a block that has this many uses of data."""
        return FlatFrame(data_uses)


@dataclass(frozen=True)
class NoFading(FadingLaw):
    """Fixed gains: every fade is 1."""

    fades: ClassVar[bool] = False

    @classmethod
    def from_keys(cls, given: FadingKeys) -> Self:
        return cls()

    @property
    def mean(self) -> float:
        return 1.0

    @property
    def is_slow(self) -> bool:
        return False

    def draw(self, seed: Sequence[int], blocks: int, count: int) -> np.ndarray:
        return np.ones((blocks, count), complex)


@dataclass(frozen=True)
class Rician(FadingLaw):
    """Flat fading: a line of sight plus complex Gaussian scatter, drawn afresh after each coherence time.

    Attributes:
        dimensions: 2 on complex baseband. On real baseband it is 1, and a fade is the size of the complex one.
        coherence: The channel uses in one fade, pilots included, or `"block"`.
        pilots: The known symbols in each fade.
        k_factor: The line of sight's power over the scattered power, as a ratio.
        silent_uses: The uses in each fade in which nothing is sent.
    """

    keys: ClassVar[tuple[str, ...]] = ("k_factor_db", *_FLAT_KEYS)

    dimensions: int
    coherence: int | Literal["block"] = 1
    pilots: int = 0
    k_factor: float = 0.0
    silent_uses: int = 0

    def __post_init__(self) -> None:
        if self.coherence != "block" and self.pilots + self.silent_uses >= self.coherence:
            remedy = f"they leave no room for data in a fade. Raise coherence, which is {self.coherence}"
            if self.silent_uses:
                _refuse("silent_uses", self.silent_uses, f"with {self.pilots} pilots, {remedy}")
            _refuse("pilots", self.pilots, remedy)

    @classmethod
    def from_keys(cls, given: FadingKeys) -> Self:
        if given.k_factor_db is None:
            _refuse("fading", given.fading, "give k_factor_db too")
        return cls(given.dimensions, given.coherence, given.pilots, 10 ** (given.k_factor_db / 10), given.silent_uses)

    @property
    def mean(self) -> float:
        k = self.k_factor
        if self.dimensions == 2:
            return math.sqrt(k / (k + 1))
        # The mean of the Rice distribution.
        laguerre = float((1 + k) * special.i0e(k / 2) + k * special.i1e(k / 2))
        return math.sqrt(math.pi / 4 / (k + 1)) * laguerre

    @property
    def is_slow(self) -> bool:
        return self.coherence != 1

    def draw(self, seed: Sequence[int], blocks: int, count: int) -> np.ndarray:
        k = self.k_factor
        fades = draws_of(seed).normals(Role.FADES, (blocks, 2 * count), math.sqrt(0.5 / (k + 1))).view(complex)
        if k:
            fades += math.sqrt(k / (k + 1))
        if self.dimensions == 2:
            return fades
        return np.sqrt(fades.real**2 + fades.imag**2).astype(complex)

    def data_in_a_fade(self, data_uses: int) -> int:
        if self.coherence == "block":
            return data_uses
        return min(self.coherence - self.pilots - self.silent_uses, data_uses)

    def frame(self, data_uses: int) -> Frame:
        return FlatFrame(data_uses, self.data_in_a_fade(data_uses), self.pilots + self.silent_uses)


class Rayleigh(Rician):
    """Flat fading without a line of sight, which is Rician fading with a K-factor of zero."""

    keys: ClassVar[tuple[str, ...]] = _FLAT_KEYS

    @classmethod
    def from_keys(cls, given: FadingKeys) -> Self:
        return cls(given.dimensions, given.coherence, given.pilots, silent_uses=given.silent_uses)


@dataclass(frozen=True)
class TDLFading(FadingLaw):
    """Frequency-selective fading on an OFDM grid, where every use has a fade of its own.

    Attributes:
        tdl: The delay profile and the grid.
        pilots: The pilot subcarriers in each OFDM symbol.
    """

    keys: ClassVar[tuple[str, ...]] = ("tdl", "pilots", "pilot_bits", "interferer_fades")

    tdl: TDL
    pilots: int = 0

    def __post_init__(self) -> None:
        if self.pilots >= self.tdl.subcarriers:
            remedy = (
                "they leave no room for data in an OFDM symbol. "
                f"Give fewer than tdl.subcarriers, which is {self.tdl.subcarriers}"
            )
            _refuse("pilots", self.pilots, remedy)

    @classmethod
    def from_keys(cls, given: FadingKeys) -> Self:
        if given.dimensions != 2:
            _refuse("fading", given.fading, "OFDM needs baseband = 'complex'. Set that")
        return cls(given.tdl or TDL(), given.pilots)

    @property
    def mean(self) -> float:
        return 0.0  # even a line of sight has a random phase

    @property
    def is_slow(self) -> bool:
        return True

    @property
    def estimation_error_varies(self) -> bool:
        return self.pilots > 0

    def draw(self, seed: Sequence[int], blocks: int, count: int) -> np.ndarray:
        return self.tdl.draw(seed, blocks, count)

    def frame(self, data_uses: int) -> Frame:
        if self.pilots:
            return CombFrame(data_uses, self.tdl, self.pilots)
        return FlatFrame(data_uses)


@dataclass(frozen=True)
class SionnaFading(FadingLaw):
    """The fades of one of Sionna's channel models on an OFDM grid, where every use has a fade of its own.

    Attributes:
        model: The channel model and the grid.
    """

    keys: ClassVar[tuple[str, ...]] = ("sionna", "interferer_fades")

    model: SionnaModel

    @classmethod
    def from_keys(cls, given: FadingKeys) -> Self:
        model = given.changed().get("sionna")
        if not isinstance(model, SionnaModel):
            _refuse("fading", given.fading, "give the channel model too, in the key sionna")
        if given.dimensions != 2:
            _refuse("fading", given.fading, "OFDM needs baseband = 'complex'. Set that")
        return cls(model)

    @property
    def mean(self) -> float:
        return 0.0  # each block has a random phase

    @property
    def is_slow(self) -> bool:
        return True

    def draw(self, seed: Sequence[int], blocks: int, count: int) -> np.ndarray:
        return self.model.draw(seed, blocks, count)


FADING_LAWS: dict[str, type[FadingLaw]] = {
    "none": NoFading,
    "rayleigh": Rayleigh,
    "rician": Rician,
    "tdl": TDLFading,
    "sionna": SionnaFading,
}


def keys_of_other_laws(fading: object) -> set[str]:
    """The keys that belong to some fading law, but not to the one of this name.

    Example:
        >>> sorted(keys_of_other_laws("tdl"))
        ['coherence', 'k_factor_db', 'silent_uses', 'sionna']
    """
    all_keys = {key for law in FADING_LAWS.values() for key in law.keys}
    own_keys = {key for name, law in FADING_LAWS.items() if name == fading for key in law.keys}
    return all_keys - own_keys


def fading_law_of(given: FadingKeys) -> FadingLaw:
    """The law that a channel's keys describe. It raises an `OptionError` for a key that would have no effect."""
    if given.interferer_fades and (given.fading == "none" or given.inr_db is None):
        _refuse("interferer_fades", True, "it needs inr_db and fading. Give both")
    if given.pilots and given.fading == "sionna":
        remedy = (
            "an estimate from pilots needs the fades' covariance, which Sionna's models do not give. "
            "Remove it, so that the receiver is given the true gains, or use fading = 'tdl'"
        )
        _refuse("pilots", given.pilots, remedy)
    misplaced = keys_of_other_laws(given.fading)
    for key, value in given.changed().items():
        if key in misplaced:
            names = " or ".join(repr(name) for name, law in FADING_LAWS.items() if key in law.keys)
            _refuse(key, value, f"it needs fading = {names}. Set that, or remove it")
    return FADING_LAWS[given.fading].from_keys(given)
