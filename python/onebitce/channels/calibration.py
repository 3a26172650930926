"""The phases and delays that make a real array's channels sparse in beamspace."""

import io
import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, dsp, storage
from ..dsp.arrays import Array, as_slots, hermitian
from ..dsp.front_end.antennas import AnyCalibration
from .files import read_complex
from .steering import sum_paths

FORMAT, FORMAT_VERSION = "gr-onebitce calibration", 2
# Cross-correlations are interpolated to this many steps a slot.
_STEPS_PER_SLOT = 16
_SEGMENT_SLOTS = 1024

Calibration: TypeAlias = dsp.Calibration | ArrayLike | os.PathLike[str] | None


def calibrate(
    reference: ArrayLike, *, azimuth_deg: float = 0.0, array_shape: tuple[int, ...] | None = None
) -> Array:
    """One factor for each antenna, from (..., B) channels or slots of a single user in plain sight.

    It turns that user into a plane wave from `azimuth_deg`. A wrong angle only shifts the beams.

    Args:
        reference: Channels or slots of that user, (..., B).
        azimuth_deg: The user's direction from broadside, in degrees.
        array_shape: (rows, columns) of a planar array.
    """
    values = as_slots("reference", reference, min_axes=1)
    shape = checks.array_shape(array_shape, values.shape[-1])
    azimuth = np.radians([checks.number("azimuth_deg", azimuth_deg, -90, 90)])
    rows = values.reshape(-1, values.shape[-1])
    if not np.isfinite(rows).all() or not rows.any(axis=0).all():
        raise ValueError(
            "reference holds a NaN or Inf, or has an antenna that is silent throughout"
        )
    rows = rows / np.abs(rows).max()
    # The rows differ by a common phase, which the principal direction ignores.
    if len(rows) < rows.shape[1]:
        principal = np.linalg.eigh(rows @ hermitian(rows))[1][:, -1].conj() @ rows
    else:
        principal = np.linalg.eigh(hermitian(rows) @ rows)[1][:, -1].conj()
    phases = np.angle(sum_paths(np.ones(1), azimuth, np.zeros(1), shape)) - np.angle(principal)
    return np.asarray(np.exp(1j * (phases - phases[0])), np.complex64)


def calibrate_with_delays(
    samples: ArrayLike, *, azimuth_deg: float = 0.0, array_shape: tuple[int, ...] | None = None
) -> dsp.Calibration:
    """Each antenna's delay and factor, from (slots, B) samples or taps of one wideband user.

    A delay is the peak of an antenna's cross-correlation with the first. Delays count from the
    latest antenna's, so all are 0 or less, and they must lie within 256 slots of one another.

    Args:
        samples: Samples or taps of that user, (slots, B).
        azimuth_deg: The user's direction from broadside, in degrees.
        array_shape: (rows, columns) of a planar array.
    """
    values = as_slots("samples", samples)
    values = values.reshape(-1, values.shape[-1]) / np.abs(values).max()
    size = _SEGMENT_SLOTS
    segments = np.pad(values, ((0, -len(values) % size), (0, 0))).reshape(-1, size, values.shape[1])
    spectra, frequencies = np.fft.fft(segments, axis=1), np.fft.fftfreq(size, 1.0)[:, None]
    cross = np.fft.fftshift((spectra * spectra[..., :1].conj()).sum(axis=0), axes=0)
    peaks = np.abs(np.fft.ifft(cross, size * _STEPS_PER_SLOT, axis=0)).argmax(axis=0)
    delays = (peaks / _STEPS_PER_SLOT + size / 2) % size
    delays -= delays.max()
    aligned = (spectra * np.exp(2j * np.pi * frequencies * delays)).reshape(-1, values.shape[1])
    return dsp.Calibration(
        calibrate(aligned, azimuth_deg=azimuth_deg, array_shape=array_shape), delays
    )


def save_calibration(path: str | os.PathLike[str], calibration: AnyCalibration) -> None:
    """Writes a calibration as JSON, or as a bare complex vector if the name ends in .npy.

    Args:
        path: The file.
        calibration: The result of `calibrate` or `calibrate_with_delays`.
    """
    delays = {}
    if isinstance(calibration, dsp.Calibration):
        delays = {"delay_slots": np.asarray(calibration.delays, float).round(4).tolist()}
        calibration = calibration.factors
    factors = as_slots("calibration", np.asarray(calibration), min_axes=1).ravel()
    if Path(path).suffix != ".npy":
        degrees = np.angle(factors, deg=True).astype(float).round(4).tolist()
        # Version 1 has no delays, and still serves where there are none.
        header = {"format": FORMAT, "format_version": FORMAT_VERSION if delays else 1}
        storage.write_json(Path(path), {**header, "correction_deg": degrees, **delays})
    elif delays:
        raise ValueError(f"{path} can't hold a calibration's delays: choose a .json name")
    else:
        content = io.BytesIO()
        np.save(content, factors)
        storage.write_atomically(Path(path), content.getvalue())


def load_calibration(path: str | os.PathLike[str]) -> Array | dsp.Calibration:
    """Our JSON, or the one complex vector in a .npy, .npz, .mat or HDF5 file.

    It gives the factors, or a `dsp.Calibration` if the file has delays too.

    Args:
        path: The file.
    """
    file = Path(path).expanduser()
    try:
        with file.open("rb") as opened:
            head = opened.read(64).strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
        # JSON's reader names a comment that comes first. Octave's files start with # too.
        marks = b"{/#%" if file.suffix.lower() == ".json" else b"{/"
        if not head or head[0] not in marks:
            return np.asarray(read_complex(file, None)[0].ravel(), np.complex64)
        document = storage.read_versioned(file, FORMAT, FORMAT_VERSION)
        factors = np.exp(1j * np.radians(_numbers(document, "correction_deg"))).astype(np.complex64)
        if "delay_slots" in document:
            return dsp.Calibration(factors, _numbers(document, "delay_slots"))
        return np.asarray(factors)
    except (ValueError, OSError) as error:
        named = "" if str(file) in str(error) else f" {file}"
        raise ValueError(f"calibration file{named}: {error}") from None


def _numbers(document: dict[str, Any], name: str) -> Array:
    values = document.get(name)
    if not isinstance(values, list):
        raise ValueError(f"{name} must be a list of numbers")
    return np.array([checks.number(f"each {name}", value, -1e6, 1e6) for value in values])


def as_calibration(calibration: Calibration) -> AnyCalibration:
    """Reads it if it names a file. An empty name, as GRC gives, means none."""
    if isinstance(calibration, (str, os.PathLike)):
        return load_calibration(calibration) if calibration else None
    return calibration
