"""What real air adds to a still channel with white noise."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

from .. import checks
from ..dsp.front_end.model import SignalModel

INTERFERERS = ("none", "noise", "tone", "ofdm")
_LIGHT_KMH = 299_792_458 * 3.6


@dataclass(frozen=True, kw_only=True)
class Air:
    """Motion, phase noise and an interferer. Each is off by default.

    The antennas receive y(t) = sum over u of h_u(t) * (x_u(t) exp(j phi_u(t))) + i(t) + n(t), where
    * is a convolution. Every frame draws its own h, phi and i from the seed.

    Args:
        speed_kmh: Of every user. A path at the angle a to the user's motion is shifted by
            f cos(a), where f = speed * carrier_hz / c.
        carrier_hz: The carrier frequency, which sets f and nothing else.
        phase_noise_deg: The root mean square of phi, the phase of each user's own oscillator.
        phase_noise_hz: The bandwidth of its loop. The spectrum of phi is flat up to there, and
            falls by 20 dB a decade beyond.
        interferer: "noise", "tone", "ofdm" for another cell with its own timing, or "none". By
            default it is "noise" if a power or a direction is given.
        interferer_db: Its power at each antenna over that of all users together, by default 0.
        interferer_deg: Its azimuth from broadside. By default each frame draws one.
    """

    speed_kmh: float = 0.0
    carrier_hz: float = 60e9
    phase_noise_deg: float = 0.0
    phase_noise_hz: float = 100e3
    interferer: str | None = None
    interferer_db: float | None = None
    interferer_deg: float | None = None

    def __post_init__(self) -> None:
        kind, level, angle = self.interferer, self.interferer_db, self.interferer_deg
        if kind is None:
            kind = "none" if level is None and angle is None else "noise"
        kind = checks.choice("interferer", kind, INTERFERERS)
        level = checks.number("interferer_db", 0 if level is None else level, -100, 100)
        angle = None if angle is None else checks.number("interferer_deg", angle, -90, 90)
        is_on = kind != "none"
        checks.settle(
            self,
            speed_kmh=checks.number("speed_kmh", self.speed_kmh, 0, 1e5),
            # The lower bound catches a frequency that was given in GHz or MHz.
            carrier_hz=checks.number("carrier_hz", self.carrier_hz, 1e6, 1e13),
            phase_noise_deg=checks.number("phase_noise_deg", self.phase_noise_deg, 0, 180),
            phase_noise_hz=checks.number("phase_noise_hz", self.phase_noise_hz, 1, 1e12),
            interferer=kind if is_on else None,
            interferer_db=level if is_on else None,
            interferer_deg=angle if is_on else None,
        )

    @property
    def doppler_hz(self) -> float:
        """f, the largest shift."""
        return self.speed_kmh * self.carrier_hz / _LIGHT_KMH

    @property
    def interferer_power(self) -> float:
        """Over that of all users together."""
        return 0.0 if self.interferer_db is None else float(10 ** (self.interferer_db / 10))

    @property
    def description(self) -> str:
        """What is on, in words."""
        where = "" if self.interferer_deg is None else f" from {self.interferer_deg:g} degrees"
        words = (
            self.speed_kmh and f"{self.speed_kmh:g} km/h at {self.carrier_hz / 1e9:g} GHz",
            self.phase_noise_deg and f"{self.phase_noise_deg:g} degrees of phase noise",
            self.interferer and f"{self.interferer} interferer at {self.interferer_db:g} dB{where}",
        )
        return ", ".join(text for text in words if isinstance(text, str))

    def input_power(self, snr_db: float) -> float:
        """Of the users, the interferer and the noise, where Eh is 1. An AGC sets the ADCs for it.

        Args:
            snr_db: The users' power over that of the noise alone.
        """
        return SignalModel(snr_db).input_power + self.interferer_power


AnyAir: TypeAlias = Air | Mapping[str, Any] | None
AIR_FIELDS = tuple(entry.name for entry in fields(Air))


def as_air(air: AnyAir) -> Air:
    """Files, messages and the Companion give the fields by name."""
    if isinstance(air, Air):
        return air
    if air is not None and not isinstance(air, Mapping):
        raise ValueError(f"air must be a channels.Air or a dict of its fields, not {air!r}")
    named = {checks.choice("each key of air", key, AIR_FIELDS): x for key, x in (air or {}).items()}
    return Air(**named)
