"""Traces as Agora's and Sounder's sources write them, with no use of a grid."""

import json
from typing import NamedTuple

import h5py
import numpy as np

from support.grids import phases

# Each axis's level for the number that its bits make.
SOUNDER_LEVELS = {"QPSK": [-1, 1], "16QAM": [-3, -1, 3, 1], "64QAM": range(-7, 8, 2)}
AGORA_LEVELS = {"QPSK": [-1, 1], "16QAM": [1, 3, -1, -3], "64QAM": [3, 1, 5, 7, -3, -1, -5, -7]}


class Trace(NamedTuple):
    attributes: dict
    pilots: np.ndarray  # (frames, stretches, samples, users), as sent
    uplink: np.ndarray
    bits: np.ndarray  # (frames, data elements, users, bits)

    @property
    def sent(self):
        """(frames, slots, users)"""
        both = np.concatenate([self.pilots, self.uplink], axis=1)
        return both.reshape(len(both), -1, both.shape[-1])

    def write(self, path, antennas=16, snr_db=30, late=0, **changes):
        """Through a flat channel, `late` slots behind time. None removes an attribute."""
        rng = np.random.default_rng(5)
        channel = phases(rng, self.pilots.shape[-1], antennas)
        with h5py.File(path, "w") as file:
            for name, sent in (("Pilot_Samples", self.pilots), ("UplinkData", self.uplink)):
                clean = (np.roll(sent, late, axis=2) @ channel).swapaxes(2, 3)[:, None]
                parts = np.ascontiguousarray(clean).view(float)
                parts += rng.normal(size=parts.shape) * np.sqrt(10 ** (-snr_db / 10) / 2)
                file[f"Data/{name}"] = np.rint(2000 * parts).astype(">i2")
            for name, value in (self.attributes | changes).items():
                if value is not None:
                    is_text = isinstance(value, str)
                    file["Data"].attrs[name] = [value] if is_text else np.ravel(value)
        return path


def _points(real_bits, imag_bits, levels):
    levels = np.array(levels) / np.sqrt(2 * np.mean(np.square(levels)))
    weights = 2 ** np.arange(real_bits.shape[-1])[::-1]
    return levels[real_bits @ weights] + 1j * levels[imag_bits @ weights]


def _stretches(spectra, prefix, before, after):
    """(frames, stretches, symbols, shifted bins, users) -> (frames, stretches, samples, users)"""
    windows = np.fft.ifft(np.fft.ifftshift(spectra, axes=3), axis=3, norm="ortho")
    symbols = np.concatenate([windows[:, :, :, windows.shape[3] - prefix :], windows], axis=3)
    in_a_row = symbols.reshape(*spectra.shape[:2], -1, spectra.shape[-1])
    return np.pad(in_a_row, ((0, 0), (0, 0), (before, after), (0, 0)))


def _trace(pilot, pilots, uplink, bits, modulation, padding, **more):
    attributes = dict(zip(("CP_LEN", "PREFIX_LEN", "POSTFIX_LEN"), padding, strict=True))
    attributes |= {"FFT_SIZE": len(pilot), "OFDM_PILOT_F": pilot.view(float), "RATE": 5e6}
    attributes |= {"CL_NUM": bits.shape[-2], "CL_MODULATION": modulation, **more}
    pilots = np.broadcast_to(pilots, (len(bits), *pilots.shape))
    bits = bits.reshape(len(bits), -1, *bits.shape[-2:])
    return Trace(attributes, _stretches(pilots, *padding), _stretches(uplink, *padding), bits)


def sounder(modulation="16QAM", count=10, padding=(16, 160, 160), frames=3, users=2):
    """802.11's subcarriers, and two stretches of data."""
    rng, levels = np.random.default_rng(3), SOUNDER_LEVELS[modulation]
    tones, values = [11, 25, 39, 53], np.array([1, 1, -1, 1], complex)
    places = [k for k in range(6, 59) if k not in (32, *tones)]
    pilot = np.zeros(64, complex)
    pilot[places + tones] = rng.choice([-1, 1], 52)
    pilots = np.eye(users)[:, None, None] * np.tile(pilot[:, None], (count, 1, 1))
    half = len(levels).bit_length() - 1
    bits = rng.integers(2, size=(frames, 2, count, 48, users, 2 * half))
    uplink = np.zeros((frames, 2, count, 64, users), complex)
    uplink[..., places, :] = _points(bits[..., :half], bits[..., half:], levels)
    uplink[..., tones, :] = values[:, None]
    lists = {"OFDM_DATA_SC": places, "OFDM_PILOT_SC": tones}
    lists["OFDM_PILOT_SC_VALS"] = values.view(float)
    return _trace(pilot, pilots, uplink, bits, modulation, padding, **lists)


def agora(modulation="16QAM", padding=(0, 0, 0), skipped=2, combs=False, frames=3, users=3):
    """96 of 128 subcarriers, and two symbols of data. The skipped ones are left empty."""
    rng, levels = np.random.default_rng(4), AGORA_LEVELS[modulation]
    places, pilot = np.arange(16, 112), np.zeros(128, complex)
    pilot[places] = phases(rng, 96)
    if combs:
        is_own = (np.arange(128)[:, None] - 16) % 8 == np.arange(users)
        pilots = (pilot[:, None] * is_own)[None, None]
    else:
        pilots = np.eye(users)[:, None, None] * pilot[:, None]
    bits = rng.integers(2, size=(frames, 2, 1, 96, users, 2 * (len(levels).bit_length() - 1)))
    uplink = np.zeros((frames, skipped + 2, 1, 128, users), complex)
    uplink[:, skipped:, :, places] = _points(bits[..., ::2], bits[..., 1::2], levels)
    more = {"SOFTWARE": "AGORA", "UL_PILOT_SLOTS": skipped}
    more |= {"OFDM_DATA_SC": places, "OFDM_PILOT_SC": places}
    more["CONFIG"] = json.dumps({"freq_orthogonal_pilot": combs})
    return _trace(pilot, pilots, uplink, bits, modulation, padding, **more)
