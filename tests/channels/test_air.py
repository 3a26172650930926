"""Motion, phase noise and interferers, measured in what the antennas receive."""

import numpy as np
import pytest
from gnuradio.onebitce import channels, dsp
from gnuradio.onebitce.channels import Air, ChannelSource, motion
from gnuradio.onebitce.channels.link import propagate
from scipy import special

RATE = 61.44e6
OFDM = dsp.Ofdm(64, 16, 48, 2)
WAVEFORMS = pytest.mark.parametrize("waveform", [None, OFDM], ids=["flat", "ofdm"])
ALL = {"speed_kmh": 300, "phase_noise_deg": 5, "interferer": "ofdm", "interferer_db": -6}


def received(sent, source, snr_db=np.inf, first=0, **options):
    out = np.empty((*sent.shape[:2], source.num_antennas), np.complex64)
    propagate(sent.astype(np.complex64), source, snr_db, 7, first, out, **options)
    return out


def power(x, axis=None):
    return np.mean(np.abs(x) ** 2, axis)


def random_signal(*shape):
    return 1j ** np.random.default_rng(1).integers(4, size=shape) / np.sqrt(shape[-1])


# Sums that an earlier release gave.
@pytest.mark.parametrize(
    ("model", "flat", "wide"),
    [
        ("los", -1106.09 - 227.44j, -1241.57 + 527.41j),
        ("nlos", 1036.57 - 417.64j, 811.03 - 115.45j),
        ("paths", -1347.34 + 363.04j, -70.50 - 195.49j),
        ("rayleigh", -1125.39 - 458.87j, -357.63 - 487.54j),
    ],
)
def test_still_air_keeps_the_seeded_draws(model, flat, wide):
    for waveform, wanted in ((None, flat), (OFDM, wide)):
        source = ChannelSource(model, 8, 20, waveform=waveform, air=Air(carrier_hz=28e9))
        found = received(np.ones((9, 30, 20)), source, 10)
        assert found.sum(dtype=complex) == pytest.approx(wanted, abs=0.05)


@WAVEFORMS
@pytest.mark.parametrize("model", channels.MODELS)
def test_the_rays_of_a_slow_user_sum_to_the_drop(model, waveform):
    # Twenty users' drops are drawn in several steps.
    source = ChannelSource(model, 8, 20, waveform=waveform, array_shape=(2, 4), channel_power=3)
    sent = random_signal(3, 40, 20)
    slow = received(sent, source.with_air({"speed_kmh": 1e-3}), 10, first=6)
    np.testing.assert_allclose(slow, received(sent, source, 10, first=6), atol=1e-4)


def test_each_ray_has_its_own_shift_up_to_that_of_the_speed():
    air = Air(speed_kmh=108, carrier_hz=30e9)
    assert air.doppler_hz == pytest.approx(3002.08, 1e-5)
    source = ChannelSource("paths", 2, 1, num_paths=1, sample_rate=1e5, air=air)
    channel = received(np.ones((200, 9, 1)), source)[..., 0]
    shifts = np.angle(channel[:, 1:] / channel[:, :-1]) / (2 * np.pi) * 1e5
    assert np.ptp(shifts, axis=1).max() < 0.1
    assert 2990 < shifts.max() < 3003 and -3003 < shifts.min() < -2990
    assert shifts.std() == pytest.approx(3002 / np.sqrt(2), 0.1)


@WAVEFORMS
@pytest.mark.parametrize("model", ["nlos", "rayleigh"])
def test_the_channel_decorrelates_as_clarke_has_it(model, waveform):
    air, times = Air(speed_kmh=120), 40 * np.arange(5)
    source = ChannelSource(model, 16, 1, waveform=waveform, sample_rate=2e6, air=air)
    sent = np.zeros((100, 200, 1))
    sent[:, times] = 1
    responses = received(sent, source).reshape(100, 5, -1)
    overlap = (responses * responses[:, :1].conj()).sum(axis=2) / power(responses[:, 0]) / 640
    clarke = special.j0(2 * np.pi * air.doppler_hz * times / 2e6)
    np.testing.assert_allclose(overlap.mean(axis=0), clarke, atol=0.1)
    # Power control holds at the first slot alone, and lifts the later ones a little.
    np.testing.assert_allclose(power(responses, (0, 2)), power(responses[:, 0]), 0.25)
    assert np.abs(overlap[:, -1]).mean() < 0.75  # A carrier offset would leave it at 1.


def test_a_cluster_s_rays_leave_the_user_together():
    (rays,) = ChannelSource("nlos", 8, 1).rays(1, 0)
    clusters = np.degrees(rays.headings[1:].reshape(3, 26))
    np.testing.assert_allclose(clusters.std(axis=1), 10, 0.4)
    assert np.ptp(clusters.mean(axis=1)) > 30


def test_a_long_frame_has_no_seams(monkeypatch):
    source, sent = ChannelSource("los", 4, 2, waveform=OFDM, air=ALL), random_signal(2, 99, 2)
    whole = received(sent, source)
    monkeypatch.setattr(motion, "_STEP_VALUES", 1000)
    np.testing.assert_allclose(received(sent, source), whole, atol=1e-5)


@WAVEFORMS
def test_each_user_has_a_locked_oscillator_of_its_own(waveform):
    air = Air(phase_noise_deg=8, phase_noise_hz=RATE / 100)
    source = ChannelSource(np.eye(2, dtype=complex), waveform=waveform, air=air)
    out = received(np.ones((200, 1000, 2)), source)
    np.testing.assert_allclose(np.abs(out), np.sqrt(2), 1e-4)
    phase = np.degrees(np.angle(out))
    assert phase.std() == pytest.approx(8, 0.03) and phase[:, 0].std() == pytest.approx(8, 0.1)
    assert abs(np.mean(phase[..., 0] * phase[..., 1])) < 0.04 * 64
    spectrum = power(np.fft.rfft(phase, axis=1), (0, 2))
    lorentz = 1 / (1 + (np.arange(1, 101) / 10) ** 2)
    np.testing.assert_allclose(spectrum[1:101], 64 * 1000 * 100 / np.pi * lorentz, 0.25)


def interference(waveform, frames=8, slots=800, array_shape=None, **air):
    sizes = {"waveform": waveform, "array_shape": array_shape, "channel_power": 2}
    return received(np.zeros((frames, slots, 1)), ChannelSource("los", 64, 1, **sizes, air=air))


def azimuths(frames):
    """Of each frame's strongest beam."""
    beams = power(np.fft.fft(frames[:, :50], 1024), axis=1).argmax(axis=1)
    return np.degrees(np.arcsin(2 * np.fft.fftfreq(1024)[beams]))


@WAVEFORMS
@pytest.mark.parametrize("kind", ["noise", "tone", "ofdm"])
def test_an_interferer_has_its_power_and_direction(kind, waveform):
    frames = interference(waveform, interferer=kind, interferer_db=-10, interferer_deg=-25)
    np.testing.assert_allclose(power(frames, (1, 2)), 0.2, 1e-3)
    np.testing.assert_allclose(azimuths(frames), -25, atol=0.5)
    sizes = np.linalg.svd(frames[0], compute_uv=False)
    assert np.sum(sizes > 1e-3 * sizes[0]) == (3 if waveform and kind != "tone" else 1)


def test_an_interferer_stands_anywhere_in_the_sector_and_meets_a_plane_from_the_side():
    found = azimuths(interference(None, 60, 4, interferer_db=0))
    assert -61 < found.min() < -45 and 45 < found.max() < 61
    plane = interference(None, array_shape=(4, 16), interferer_deg=30).reshape(-1, 4, 16)
    np.testing.assert_allclose(plane[:, 0], plane[:, 3], atol=1e-5)


def test_what_each_interferer_sends():
    kinds = "noise", "tone", "ofdm"
    noise, tone, ofdm = (interference(OFDM, 8, 4000, interferer=x) for x in kinds)
    is_outside = np.abs(np.fft.fftfreq(4000) * 64) > 26

    def share_outside(frames):
        spectrum = power(np.fft.fft(frames[..., 0]), axis=0)
        return spectrum[is_outside].sum() / spectrum.sum()

    assert share_outside(noise) > 0.1 and max(map(share_outside, (tone, ofdm))) < 0.01
    steps = tone[:, 1:, 0] / tone[:, :-1, 0]
    assert np.abs(steps - steps[:, :1]).max() < 1e-4 and np.angle(steps[:, 0]).std() > 0.5
    # A prefix repeats one DFT later, and its place in the frame is the other cell's own.
    repeats = np.abs(ofdm[:, 64:144, 0] - ofdm[:, 128:208, 0]) < 1e-5
    assert (repeats.sum(axis=1) == 16 - 6).all() and len(set(repeats.argmax(axis=1))) > 4


def test_a_frame_depends_on_its_number_alone_and_keeps_its_noise():
    source, sent = ChannelSource("nlos", 8, 2, air=ALL), random_signal(10, 30, 2)
    whole = received(sent, source, 5)
    np.testing.assert_array_equal(received(sent[9:], source, 5, first=9), whole[9:])
    still = source.with_air(None)
    noise = received(sent, still, 5) - received(sent, still)
    np.testing.assert_allclose(whole - received(sent, source), noise, atol=1e-5)


def test_any_of_an_interferer_s_fields_turns_it_on():
    assert Air(interferer_db=-3) == Air(interferer="Noise", interferer_db="-3 dB")
    assert Air(interferer_deg=0).interferer_power == Air(interferer="tone").interferer_power == 1
    assert Air(interferer="none", interferer_db=5) == Air()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"air": {"speed_kmh": -1}}, "speed_kmh must"),
        ({"air": {"carrier_hz": 60}}, "carrier_hz must"),
        ({"air": {"phase_noise_deg": np.nan}}, "phase_noise_deg must"),
        ({"air": {"phase_noise_hz": 0}}, "phase_noise_hz must"),
        ({"air": {"interferer": "tones"}}, "did you mean 'tone'"),
        ({"air": {"interferer_db": np.inf}}, "interferer_db must"),
        ({"air": {"interferer_deg": 91}}, "interferer_deg must"),
        ({"air": {"speed": 3}}, "did you mean 'speed_kmh'"),
        ({"air": 120}, "air must be"),
        ({"air": {"speed_kmh": 120}, "sample_rate": 1e4}, "half the sample_rate"),
        ({"air": {"speed_kmh": 1}, "channel": np.eye(2, dtype=complex)}, "speed_kmh needs rays"),
    ],
)
def test_bad_air_is_refused_by_name(options, cause):
    with pytest.raises(ValueError, match=cause):
        ChannelSource(**{"channel": "los", **options})
