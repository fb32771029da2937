"""The channel: its gains and link rates, with a law for its noises and a law for its fades."""

import math
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NoReturn, Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from mqlink.channels.arrays.covariance import SharedNoise, is_table
from mqlink.channels.captures import open_capture
from mqlink.channels.fading import (
    MAX_PILOT_BITS,
    Coherence,
    FadingLaw,
    FadingName,
    KFactor,
    PilotBits,
    PilotCount,
    SionnaTable,
    TDLTable,
    fading_law_of,
)
from mqlink.channels.frame import FlatFrame
from mqlink.channels.noise import (
    Baseband,
    ColumnChoice,
    Correlation,
    Correlations,
    ImpulseDb,
    ImpulseProbability,
    InterferenceDb,
    InterfererGains,
    Noise,
    NoiseName,
    Recording,
    require_real,
)
from mqlink.channels.sionna_model import SionnaModel
from mqlink.channels.tdl import TDL
from mqlink.options.base import OptionError, Options, within
from mqlink.options.values import Keyword, Number, Numbers, Scalar, Scalars, to_numbers, to_scalar, to_word

_MOST_RELAYS = 16
_MOST_ANTENNAS = 16
_MOST_GAIN = 1e6
MOST_LINK_RATE = 64
SCALE_WORD_BITS = 6  # in which a relay sends the scale that it has chosen for its quantizer
# The default `pilot_bits` is at least this, and has these margins over the shared noise's and the data's resolution.
_MIN_DEFAULT_PILOT_BITS = 6
_PILOT_BITS_OVER_NOISE = 1.6
_PILOT_BITS_OVER_DATA = 3


class ChannelKeywords(TypedDict, total=False):
    """The keys that both topologies share, as a caller may give them."""

    baseband: Literal["real", "complex"]
    fading: Literal["none", "rayleigh", "rician", "tdl", "sionna"]
    k_factor_db: float | None
    coherence: int | Literal["block"]
    pilots: int
    silent_uses: int
    pilot_bits: int | Literal["unquantized"] | None
    interferer_fades: bool
    tdl: TDL | Mapping[str, object] | None
    sionna: SionnaModel | object | None
    correlation: complex | ArrayLike | None
    gains: Sequence[complex] | None
    direct: complex | Sequence[complex]
    link_rate: float | Sequence[float]
    link_error: float
    inr_db: float | Sequence[float] | None
    interferer_gains: ArrayLike | None
    recording: ArrayLike | os.PathLike[str] | Sequence[os.PathLike[str]] | None
    recording_columns: Sequence[int | str] | None
    noise: Literal["gaussian", "laplace", "impulsive"]
    impulse_probability: float
    impulse_db: float
    assumed_correlation: complex | None
    assumed_alpha: complex | Sequence[complex] | None
    assumed_beta: complex | None


def _refuse(key: str, value: object, remedy: str) -> NoReturn:
    """Raise an error that shows the value as a user would write it."""
    if isinstance(value, tuple):
        value = list(value) if len(value) > 1 else value[0]
    raise OptionError(key, f" = {value}: {remedy}.")


class Channel(Options):
    """A relay channel or a diamond, with correlated noises and a link of limited rate from each relay.

        relay:    Y  =  X + Z  at the receiver,  Y0 = αX + Z0 at each relay
        diamond:  Y1 = αX + Z1 at relay 1,       Y2 = βX + Z2 at relay 2

    Each noise has variance 1, and the noises have the correlation λ. Under fading, each terminal's gain is multiplied
    by fades of its own, of mean power 1. The keys are those of a config's `[channel]` table. The channel builds its
    `noise_law` and its `fading_law` from them. Give the relays' gains, and one of `correlation`, `inr_db` and
    `recording`. The *terminals* are the receiver's antennas and then the relays, in that order.

    Args:
        kind: `relay` or `diamond`. Its attribute is `topology`.
        alpha: The relay's gain in amplitude, or one for each of several relays. On the diamond, relay 1's gain.
        beta: Relay 2's gain on the diamond.
        gains: Each relay's gain, for up to 16 relays, in place of `alpha` and `beta`.
        direct: On the relay channel, the gain of each of the receiver's antennas. With it, there need be no relay.
        link_error: The probability that a relay link flips a bit.
        link_rate: The rate of every relay's link in bits a channel use, or one rate for each relay.
        baseband: `real` or `complex`. Complex gains and a complex λ need `complex`.
        correlation: λ, from -1 to 1, or complex within the unit circle, for every two terminals. It may also be the
            covariance matrix of all terminals' noises.
        inr_db: A common interferer's power over the thermal noise in dB, which gives λ = INR / (1 + INR). A list
            gives several interferers.
        interferer_gains: For each interferer, its gain at each terminal.
        recording: Samples of the noises, to be played in place of random ones: an array, a file, or a list of files.
        recording_columns: Which columns of the recording are the noises, by name or by number from 0: two, or one for
            each terminal.
        noise: `gaussian`, `laplace` or `impulsive` (Bernoulli-Gaussian).
        impulse_probability: The share of samples that are impulses.
        impulse_db: The power of an impulse over that of the other samples, in dB.
        fading: `none`, `rayleigh`, `rician`, `tdl` or `sionna`. A real channel's fades are the sizes of complex ones.
        k_factor_db: The Rician line of sight's power over the scattered power, in dB.
        coherence: Under Rayleigh or Rician fading, the channel uses in one fade, pilots included, or `"block"`.
        pilots: The known symbols in each fade, or on a TDL the pilot subcarriers in each OFDM symbol. With none, the
            receiver is given the true gains.
        silent_uses: The uses in each fade in which nothing is sent. The receiver estimates the noises' covariance from
            them. With none, it is given the true one.
        pilot_bits: The bits with which relays send each real sample of the pilots and the silent uses, from 1 to 16.
            They count in the link rate. The default is `training_sample_bits`. With `"unquantized"`, the receiver gets
            those samples as they are, and at no cost.
        interferer_fades: Whether the interferer of `inr_db` reaches each terminal through fades of its own.
        tdl: The delay profile and the OFDM grid, as a `TDL` or its table.
        sionna: The channel model and the OFDM grid, as a `SionnaModel` or its table. A bare model gets the default
            grid.
        assumed_correlation: The λ that the receiver and the relays believe in, if it is not the true one.
        assumed_alpha: The α that they believe in.
        assumed_beta: The β that they believe in.

    Example:
        >>> channel = Channel(alpha=-1, inr_db=20, baseband="complex", fading="rayleigh", coherence=10, pilots=2)
        >>> round(channel.noise_law.correlation, 4)
        0.9901
        >>> channel.pilot_uses(data_uses=80)
        20
    """

    not_inherited: ClassVar = ("beta", "assumed_beta")

    # The keys of the noise law.
    baseband: Baseband = "real"
    given_correlation: Correlations = Field(default=None, alias="correlation")
    inr_db: InterferenceDb = None
    interferer_gains: InterfererGains = None
    recording_columns: ColumnChoice = Field(default=None, exclude=True)
    capture: Recording = Field(default=None, alias="recording")
    noise: NoiseName = "gaussian"
    impulse_probability: ImpulseProbability = Noise.model_fields["impulse_probability"].default
    impulse_db: ImpulseDb = Noise.model_fields["impulse_db"].default

    # The keys of the fading law.
    fading: FadingName = "none"
    k_factor_db: KFactor | None = None
    coherence: Coherence = 1
    pilots: PilotCount = 0
    silent_uses: PilotCount = 0
    pilot_bits: PilotBits = None
    interferer_fades: bool = False
    tdl: TDLTable = None
    sionna: SionnaTable = None

    # The terminals and their links.
    topology: Annotated[Literal["relay", "diamond"], Keyword] = Field(default="relay", alias="kind")
    alpha: Scalars = ()
    beta: Scalar | None = None
    given_gains: None = Field(default=None, alias="gains", exclude=True)  # they are read into alpha and beta
    direct: Scalars = (1.0,)
    link_rate: Numbers = (1.0,)
    link_error: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    assumed_correlation: Correlation | None = None
    assumed_alpha: Scalars | None = None
    assumed_beta: Scalar | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            alpha: complex | Sequence[complex] = (),
            kind: Literal["relay", "diamond"] = "relay",
            beta: complex | None = None,
            **keywords: Unpack[ChannelKeywords],
        ) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _read_terminals(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Put `gains` into `alpha` and `beta`, so that a channel of two relays is the same by either spelling."""
        keys = dict(given)
        gains = keys.pop("gains", None)
        is_diamond = to_word(keys.get("kind")) == "diamond"
        if gains is not None:
            for key in ("alpha", "beta"):
                if keys.get(key) is not None:
                    raise OptionError("gains", f" takes the place of {key}. Remove one of them.")
            with within(f"gains = {gains!r}"):
                keys["alpha"] = to_numbers(gains, to_scalar)
            if is_diamond and len(keys["alpha"]) == 1:
                _refuse("gains", keys["alpha"], "the diamond needs two or more relays")
        if is_diamond and keys.get("beta") is None and is_table(keys.get("alpha")) and len(keys["alpha"]) == 2:
            keys["alpha"], keys["beta"] = keys["alpha"]
        if keys.get("alpha") is None:
            if keys.get("direct") is None or is_diamond:
                raise OptionError("alpha", " is missing. Give it a value.")
            keys.pop("alpha", None)

        terminals = np.size(keys.get("alpha", ())) + (0 if is_diamond else np.size(keys.get("direct", 1)))
        if terminals > 2 and keys.get("recording") is not None and keys.get("recording_columns") is None:
            with within("recording"):  # only the channel knows how many columns to expect
                keys["recording"] = open_capture(keys["recording"], None, int(terminals))
        return keys

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        # Each law checks its own keys as it is built.
        if self.noise_law.dimensions == 1:
            require_real(self.changed())
        _ = self.fading_law
        self._check_gains()
        self._check_links()
        self._check_beliefs()
        self._check_array()
        return self

    def _check_gains(self) -> None:
        if self.diamond:
            if len(self.gains) == 1:
                raise OptionError("beta", " is missing. The diamond needs relay 2's gain.")
            if self.beta is not None and len(self.alpha) != 1:
                _refuse("alpha", self.alpha, "the diamond takes one alpha and one beta, or all its gains as gains")
            if self.beta is None and self.assumed_beta is not None:
                _refuse("assumed_beta", self.assumed_beta, "with more than two relays, list all in assumed_alpha")
            if "direct" in self.changed():
                _refuse("direct", self.direct, "the diamond's receiver has no antenna. Remove it")
        else:
            for key, value in {"beta": self.beta, "assumed_beta": self.assumed_beta}.items():
                if value is not None:
                    _refuse(key, value, "it is for kind = 'diamond'. Remove it")
        if len(self.gains) > _MOST_RELAYS:
            _refuse("alpha", self.alpha, f"give at most {_MOST_RELAYS} relays")
        if max(map(abs, self.alpha), default=0) > _MOST_GAIN:
            _refuse("alpha", self.alpha, f"keep gains within ±{_MOST_GAIN:g}")
        if len(self.direct) > _MOST_ANTENNAS or max(map(abs, self.direct)) > _MOST_GAIN:
            _refuse("direct", self.direct, f"give at most {_MOST_ANTENNAS} gains, within ±{_MOST_GAIN:g}")
        if self.beta is not None and abs(self.beta) > _MOST_GAIN:
            _refuse("beta", self.beta, f"keep gains within ±{_MOST_GAIN:g}")

    def _check_links(self) -> None:
        relays = len(self.gains)
        if len(self.link_rate) not in (1, relays):
            _refuse("link_rate", self.link_rate, f"give one rate, or one for each of {relays} relay(s)")
        if min(self.link_rate) < 0 or max(self.link_rate) > MOST_LINK_RATE:
            _refuse("link_rate", self.link_rate, f"give rates from 0 to {MOST_LINK_RATE}")

    def _check_beliefs(self) -> None:
        if self.assumed_alpha and len(self.assumed_alpha) != len(self.alpha):
            _refuse("assumed_alpha", self.assumed_alpha, "give one for each alpha")
        if self.assumed_correlation is not None and self.interferer_fades:
            remedy = "an interferer that fades has no one correlation. Remove it"
            _refuse("assumed_correlation", self.assumed_correlation, remedy)

    def _check_array(self) -> None:
        law = self.noise_law
        source = "recording" if self.capture else "correlation" if self.inr_db is None else "interferer_gains"
        wanted = f"the channel has {self.antennas} antenna(s) and {len(self.gains)} relay(s)"
        if law.terminals not in (None, self.terminals):
            raise OptionError(source, f" is for {law.terminals} terminals, and {wanted}. Give one for each.")
        if isinstance(self.inr_db, tuple) and not (self.interferer_fades or self.interferer_gains):
            remedy = "these interferers would act as one. Give interferer_gains, or interferer_fades = true"
            _refuse("inr_db", self.inr_db, remedy)
        if self.pilot_bits and not (self.pilots or self.silent_uses):
            _refuse("pilot_bits", self.pilot_bits, "it has no effect without pilots or silent_uses. Give those")
        for key in ("link_rate", "link_error", "pilot_bits"):
            if not self.gains and key in self.changed():
                raise OptionError(key, " has no effect without a relay. Remove it.")
        if self.is_array:
            self.require_joint_state()

    def require_joint_state(self) -> None:
        """Raise ValueError unless the channel can give a receiver the state of all its terminals at once."""
        if self.capture is not None and self.capture.terminals != self.terminals:
            remedy = "A receiver that combines all terminals needs a column for each"
            raise OptionError("recording", f" has 2 columns, and the channel {self.terminals} terminals. {remedy}.")
        if self.pilots and self.fading_law.estimation_error_varies:
            remedy = "a receiver that combines all terminals estimates only flat fades. Remove it, or use 'rayleigh'"
            _refuse("pilots", self.pilots, remedy)
        _ = self.shared_noise, self.believed_noise

    def replace(self, **changes: Any) -> Self:
        if changes.get("gains") is not None:
            changes = {"alpha": None, "beta": None} | changes
        return super().replace(**changes)

    def changed(self) -> dict[str, Any]:
        """The values that differ from their defaults, by key. Without a relay, `direct` is always among them."""
        return super().changed() | ({} if self.gains else {"direct": self.direct})

    def to_table(self) -> dict[str, Any]:
        table = super().to_table()
        if self.capture is not None:
            table["recording"] = self.capture.packed()
        return table

    def foreign_parts(self) -> list[object]:
        return [part for part in super().foreign_parts() if part is not self.capture]

    def _identity(self) -> dict[str, Any]:
        identity = super()._identity()
        if self.capture is not None:
            identity["recording"] = self.capture.identity
        return identity

    # The noises.

    @cached_property
    def noise_law(self) -> Noise:
        """The joint law of the noises."""
        given = {
            field.alias or name: getattr(self, name)
            for name, field in Noise.model_fields.items()
            if name in self.model_fields_set
        }
        if self.capture is not None:
            given.pop("recording_columns", None)  # the capture holds only the chosen columns
        return Noise(**given)

    @cached_property
    def shared_noise(self) -> SharedNoise:
        """The noises of all terminals, as sources that all of them hear and a noise of each one's own."""
        return self.noise_law.among(self.terminals, one_antenna=self.antennas == 1)

    @cached_property
    def believed_noise(self) -> SharedNoise:
        """Those noises as the receiver and the relays take them to be."""
        if self.assumed_correlation is None:
            return self.shared_noise
        believed = Noise(baseband=self.baseband, correlation=self.assumed_correlation)
        return believed.among(self.terminals, one_antenna=self.antennas == 1)

    @property
    def noise_options(self) -> dict[str, Any]:
        """The keywords of a channel layer's noise."""
        return self.noise_law.changed()

    @property
    def dimensions(self) -> int:
        """The real samples in a channel use."""
        return self.noise_law.dimensions

    @property
    def correlation(self) -> Scalar:
        """λ: as given, from `inr_db`, or estimated from the recording."""
        return self.noise_law.correlation

    @property
    def gaussian(self) -> bool:
        """Whether the noises are drawn from a Gaussian law, rather than from another or from a recording."""
        return self.noise_law.gaussian

    @property
    def has_noncircular_noise(self) -> bool:
        """Whether I and Q of the noises have independent random scales, so that a phase rotation changes their law."""
        return self.dimensions == 2 and self.noise != "gaussian"

    @property
    def recording(self) -> np.ndarray | None:
        """The recording's corrected samples, `[samples, 2]`. This loads them all."""
        return self.noise_law.recording

    @property
    def samples(self) -> np.ndarray:
        """The recording at zero mean and unit variance, `[2, samples]`."""
        return self.noise_law.samples

    def draw_noises(
        self, seed: np.ndarray, x: np.ndarray, count: int, independent: bool = False
    ) -> tuple[list[np.ndarray], float]:
        """Real samples of `count` noises, and the energy of x. See `Noise.draw_noises`."""
        return self.noise_law.draw_noises(seed, x, count, independent)

    # The fades and the pilots.

    @cached_property
    def fading_law(self) -> FadingLaw:
        """The law of the fades, which also lays out the pilots."""
        return fading_law_of(self)

    @property
    def fades(self) -> bool:
        """Whether the gains change."""
        return self.fading_law.fades

    @property
    def fades_slowly(self) -> bool:
        """Whether a block may see too few fades to average them."""
        return self.fading_law.is_slow

    @property
    def mean_fade(self) -> float:
        """A fade's mean. Its variance is 1 minus the square of this."""
        return self.fading_law.mean

    @property
    def noise_varies(self) -> bool:
        """Whether the noise terms that the receiver knows, with any error of its estimates, differ from use to use."""
        return self.interferer_fades or self.fading_law.estimation_error_varies

    def data_in_a_fade(self, uses: int) -> int:
        """How many uses of data share one fade, in a block that has `uses` of them."""
        return self.fading_law.data_in_a_fade(uses)

    def fade_count(self, uses: int) -> int:
        """The number of fades that each terminal meets in a block that has `uses` uses of data."""
        return self.fading_law.frame(uses).fade_count

    def pilot_uses(self, data_uses: int) -> int:
        """The channel uses that pilots and silent uses take, in a block that has this many uses of data.

        Example:
            >>> Channel(alpha=1, correlation=0.9, baseband="complex", fading="tdl", pilots=12).pilot_uses(100)
            24
        """
        if not (self.pilots or self.silent_uses):
            return 0
        return self.fading_law.frame(data_uses).pilot_uses

    def frame(self, data_uses: int) -> FlatFrame:
        """The runs of uses that share one state of all terminals. Fixed gains are one run."""
        data_in_a_fade = self.data_in_a_fade(data_uses) if self.fades else data_uses
        return FlatFrame(data_uses, data_in_a_fade, self.pilots + self.silent_uses)

    @property
    def training_sample_bits(self) -> int | None:
        """The link bits for each real sample of the pilots and the silent uses, or None if no relay quantizes any.

        It is `pilot_bits`. By default it resolves each terminal's own noise under the shared noise, and is at least as
        fine as the data. A pair's constellation grows with the link rate, and needs a margin over it.

        Example:
            >>> Channel(alpha=-1, inr_db=20, fading="rayleigh", coherence=64, pilots=2).training_sample_bits
            6
        """
        if self.pilot_bits == "unquantized" or not (self.gains and (self.pilots or self.silent_uses)):
            return None
        if self.pilot_bits is not None:
            return self.pilot_bits
        noise = self.believed_noise
        own_fraction = max(noise.own_variance / noise.covariance.diagonal().real.max(), 1e-30)
        for_noise = math.ceil(_PILOT_BITS_OVER_NOISE - math.log2(own_fraction) / 2)
        for_data = math.ceil(max(self.links) / self.dimensions) + (0 if self.is_array else _PILOT_BITS_OVER_DATA)
        return min(max(for_noise, for_data, _MIN_DEFAULT_PILOT_BITS), MAX_PILOT_BITS)

    def training_bits(self, data_uses: int) -> int:
        """The link bits with which a relay sends a block's pilots and silent uses, and their scales."""
        if self.training_sample_bits is None:
            return 0
        frame = self.fading_law.frame(data_uses)
        return frame.pilot_uses * self.dimensions * self.training_sample_bits + frame.scale_count * SCALE_WORD_BITS

    def draw_fades(self, seed: Sequence[int], blocks: int, count: int) -> np.ndarray:
        """Draw one terminal's fades in independent blocks.

        Args:
            seed: Integers that determine the draws.
            blocks: The number of blocks.
            count: The number of successive fades in each block. On an OFDM grid, each use has a fade of its own.

        Returns:
            Complex `[blocks, count]`, of mean power 1.
        """
        return self.fading_law.draw(seed, blocks, count)

    # The terminals and their links.

    @property
    def diamond(self) -> bool:
        """Whether the receiver hears only the relays."""
        return self.topology == "diamond"

    @property
    def antennas(self) -> int:
        """The number of the receiver's own antennas."""
        return 0 if self.diamond else len(self.direct)

    @property
    def terminals(self) -> int:
        """The number of antennas and relays."""
        return self.antennas + len(self.gains)

    @property
    def has_direct_gain(self) -> bool:
        """Whether `direct` is anything but one antenna with the gain 1."""
        return self.direct != (1.0,)

    @property
    def is_array(self) -> bool:
        """Whether the receiver must combine all terminals at once, since no pairs of terminals describe the channel.

        That holds for a diamond of three or more relays, for several antennas or no relay, for noises that need more
        than one λ, and for a receiver that estimates the covariance.
        """
        has_one_direct_path = len(self.direct) == 1 and self.direct != (0.0,) and bool(self.gains)
        has_more_terminals = len(self.gains) > 2 if self.diamond else not has_one_direct_path
        return has_more_terminals or bool(self.silent_uses) or not self.noise_law.has_one_correlation

    @property
    def gains(self) -> tuple[float, ...]:
        """Each relay's gain."""
        if self.beta is None:
            return self.alpha
        return (*self.alpha, self.beta)

    @property
    def links(self) -> tuple[float, ...]:
        """Each relay's link rate."""
        if len(self.link_rate) == 1:
            return self.link_rate * len(self.gains)
        return self.link_rate

    @property
    def believed_gains(self) -> tuple[float, ...]:
        """Each relay's gain as the receiver and the relays take it to be."""
        alpha = self.assumed_alpha or self.alpha
        if self.beta is None:
            return alpha
        if self.assumed_beta is None:
            return (*alpha, self.beta)
        return (*alpha, self.assumed_beta)

    @property
    def believed_correlation(self) -> Scalar:
        """λ as the receiver and the relays take it to be."""
        if self.assumed_correlation is None:
            return self.correlation
        return self.assumed_correlation

    def path_gains(self, believed: bool = False) -> tuple[complex, ...]:
        """The true or the believed gains of [Y, Y0, ...] or [Y1, Y2], without their fades."""
        gains = self.believed_gains if believed else self.gains
        if self.diamond:
            return gains
        return (*self.direct, *gains)

    @property
    def varies(self) -> bool:
        """Whether it fades, turns phases, has a direct gain or is an array, so that the paper's model does not hold."""
        numbers = (*self.gains, *self.believed_gains, self.correlation, self.believed_correlation)
        is_complex = any(isinstance(number, complex) for number in numbers)
        return self.fades or self.is_array or self.has_direct_gain or is_complex

    @property
    def matched(self) -> bool:
        """Whether the receivers' Gaussian model is the truth, and the relay links make no errors."""
        knows_the_noise = self.gaussian and self.believed_correlation == self.correlation
        return knows_the_noise and self.believed_gains == self.gains and not self.link_error

    @property
    def as_modelled(self) -> bool:
        """Whether the theory of fixed, real gains describes the link."""
        return self.matched and not self.varies

    def per_dimension(self) -> Self:
        """For a channel that does not vary: the real channel that each of I and Q is, with its share of the links."""
        if self.dimensions == 1:
            return self
        return self.replace(baseband="real", link_rate=[link / 2 for link in self.link_rate])
