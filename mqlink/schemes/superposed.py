"""MQ on top of a Gaussian codebook on the binomial lattice, which reaches the relay channel's capacity."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from mqlink.channels import Channel
from mqlink.codes import Code
from mqlink.codes.parts.code import AnyCode
from mqlink.options import OptionError, within
from mqlink.options.values import Count, Keyword, Seed
from mqlink.schemes.parts.codebooks import Codebook, RandomCodebook, ShapedCodebook, UniformCodebook
from mqlink.schemes.parts.lattice_stream import stack, working_powers
from mqlink.schemes.parts.nesting import NestedScheme
from mqlink.schemes.parts.plan import Plan
from mqlink.schemes.parts.reading import Reading
from mqlink.schemes.parts.slots import sample_links
from mqlink.schemes.parts.stream import Stream
from mqlink.schemes.parts.wiring import Wiring
from mqlink.tensors import Tensor

_SHAPED_POINTS = (2, 4, 8, 16)
_KEYS = {"shaped": ("code",), "random": ("codebook_bits", "codebook_length", "codebook_seed")}


class Superposed(NestedScheme):
    """MQ on top of a second message that takes the direct path. At λ = 1 this approaches the relay channel's capacity.

        X = X_gaussian + X_mq

    The second message, the Gaussian stream, takes values on a lattice with a nearly Gaussian (binomial) law. They move
    Y0 − λY by whole periods of the quantizer, so MQ does not see them. The receiver decodes the MQ stream, cancels it,
    and then decodes the Gaussian stream from Y alone. The link's `code` protects the MQ stream, which is uncoded
    without one.

    Args:
        points: The number of the Gaussian stream's lattice points. A shaped codebook takes 2, 4, 8 or 16.
        codebook: `shaped` for probabilistic amplitude shaping under `code`, or `random` for the paper's random
            codebook.
        code: The shaped codebook's code, which must be systematic. It sets the block's length.
        codebook_bits: The random codebook's number of message bits, at most 20.
        codebook_length: The random codebook's number of channel uses.
        codebook_seed: The seed from which the random codebook is drawn.
        receiver: What the MQ stream's receiver keeps: `hard`, `sign` or `soft`, as in `MQ`.
        levels: The number K of values that a relay can send for each sample. By default it fills the link bits that the
            MQ stream has.
        subdivision: The lattice's spacing, as a multiple of K times the spacing of the MQ symbols. A larger number
            saves power, and makes more MQ errors unless λ = 1. By default it is the largest, up to 32, that the MQ
            stream's code can afford.
        feedback: Whether each relay is told its leverage, as in `MQ`. Under fading it must be true.
        offsets: `"paper"` keeps the paper's offsets even where they put a symbol near a cell's edge, as in `MQ`.

    Example:
        >>> from mqlink import codes
        >>> scheme = Superposed(points=2, code=codes.LDPC5G(64, 128))
        >>> scheme.plan(Channel(alpha=-1.0, correlation=1.0), code=None).k  # 64 bits, and 128 more through the relay
        192
    """

    kind: ClassVar = "superposed"
    not_inherited: ClassVar = ("points", "feedback", "offsets")

    points: Annotated[Count, Field(ge=2, le=128)] = 8
    codebook: Annotated[Literal["shaped", "random"], Keyword] = "shaped"
    code: AnyCode | None = None
    codebook_bits: Count | None = None
    codebook_length: Annotated[Count, Field(le=4096)] | None = None
    codebook_seed: Seed = 0

    @model_validator(mode="after")
    def _one_codebook(self) -> Self:
        for codebook, keys in _KEYS.items():
            for key in keys:
                if codebook == self.codebook and getattr(self, key) is None:
                    raise OptionError(key, f" is missing. The Gaussian stream's {codebook} codebook needs it.")
                if codebook != self.codebook and key in self.changed():
                    raise OptionError(key, f" is for codebook = {codebook!r}. Set that, or remove the key.")
        if self.codebook == "shaped" and self.points not in _SHAPED_POINTS:
            nearest = min(_SHAPED_POINTS, key=lambda points: abs(points - self.points))
            raise OptionError("points", f" = {self.points} cannot be shaped. Use {nearest}, or codebook = 'random'.")
        return self

    def _codebook(self, channel: Channel) -> Codebook:
        if self.code is None:
            assert self.codebook_bits and self.codebook_length  # noqa: PT018
            with within("codebook_bits"):
                return RandomCodebook(self.points, self.codebook_bits, self.codebook_length, self.codebook_seed)
        with within("code"):
            if self.points == 2:  # the binomial law on two points is uniform
                return UniformCodebook(self.code, self.points, scatters=channel.fades)
            return ShapedCodebook(self.code, self.points)

    def plan(self, channel: Channel, code: Code | None) -> Plan:
        if channel.diamond:
            raise OptionError(
                "kind",
                " = 'superposed' is for the relay channel: its Gaussian stream reaches the receiver on the direct "
                "path, and the diamond has none. Here, use 'mq-df'.",
            )
        codebooks = [self._codebook(channel)]
        powers = working_powers(codebooks, [1.0])
        mq, spacings, _ = self.nest(channel, code, sample_links(channel), codebooks, powers)
        (gaussian,) = stack(codebooks, spacings, [1.0])

        def wire(wiring: Wiring, bits: dict[str, Tensor]) -> dict[str, Tensor]:
            components = [gaussian.encode(wiring, "gaussian_", bits["gaussian"]), mq.transmit(wiring, bits["mq"])]
            observations = wiring.transmit(wiring.block("superposition", wiring.layers.Superposition(), components))
            mq_bits = mq.receive(wiring, observations)
            rebuilt = mq.transmit(wiring, mq_bits, "mq_rebuilt_")
            heard = Reading.of(wiring, "", observations[0], wiring.known)
            y, amplitudes = heard.without(wiring, "mq_canceller", rebuilt, gain=1.0)
            return {"gaussian": gaussian.decode(wiring, "gaussian_", y, amplitudes=amplitudes), "mq": mq_bits}

        streams: dict[str, Stream] = {"gaussian": gaussian, "mq": mq}
        return Plan(
            streams=streams,
            uses=codebooks[0].length,
            link_bits=mq.link_bits(channel),
            wire=wire,
            feedback=channel.varies,
        )
