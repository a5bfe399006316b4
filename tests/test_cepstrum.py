"""The complex cepstrum, and the separations of Mi and Margrave's figures 3 to 5."""

import doctest

import numpy as np
import pytest

import nsops.cepstrum
from nsops import NsopsError, NsopsWarning
from nsops.cepstrum import complex_cepstrum, inverse_cepstrum, separate
from tests.cases import error_db

SAMPLES = 256
MINIMUM = np.convolve(0.7 ** np.arange(40) * np.cos(0.6 * np.arange(40)), [1, -0.5])
SHORT = 0.6 ** np.arange(21) * np.cos(0.7 * np.arange(21))
WAVELETS = {"minimum": (MINIMUM, 0), "zero": (np.convolve(SHORT, SHORT[::-1]), 20)}


def spikes(*amplitudes):
    reflectivity = np.zeros(SAMPLES)
    reflectivity[[30, 55, 87, 120]] = amplitudes
    return reflectivity


def errors(name, reflectivity, weight):
    """Of the wavelet and of the reflectivity, in dB, when their scale is set aside."""
    wavelet, centre = WAVELETS[name]
    found = separate(np.convolve(reflectivity, wavelet)[centre:][:SAMPLES], 16, weight)
    truth = np.roll(np.pad(wavelet, (0, SAMPLES - len(wavelet))), SAMPLES // 2 - centre)
    return [error_db(x * (x @ y) / (x @ x), y) for x, y in zip(found, (truth, reflectivity))]


def test_the_cepstrum_of_a_zero_inside_and_one_outside_is_their_series():
    cepstrum = complex_cepstrum(-3 * np.convolve([0, 0, 1, -0.6], [-0.4, 1]))
    n = np.arange(1, 30)
    np.testing.assert_allclose(cepstrum.values[n], -(0.6**n) / n, atol=1e-12)
    np.testing.assert_allclose(cepstrum.values[-n], -(0.4**n) / n, atol=1e-12)
    assert (cepstrum.values[0], cepstrum.delay, cepstrum.sign) == pytest.approx((np.log(3), 3, -1))


@pytest.mark.filterwarnings("ignore:.*unwrapped")
@pytest.mark.parametrize("weight", [1, 0.97])
def test_the_inverse_restores_any_traces_dead_ones_too(weight):
    traces = np.random.default_rng(0).normal(size=(2, 3, 101))
    traces[0, 1] = 0
    np.testing.assert_allclose(inverse_cepstrum(complex_cepstrum(traces, weight)), traces, atol=1e-10)


@pytest.mark.parametrize("name", WAVELETS)
def test_a_minimum_phase_reflectivity_separates_from_its_wavelet(name):
    assert max(errors(name, spikes(1, -0.4, 0.3, 0.2), 1)) < -30


@pytest.mark.filterwarnings("ignore:.*unwrapped")
@pytest.mark.parametrize("name", WAVELETS)
def test_weighting_rescues_a_mixed_phase_reflectivity(name):
    mixed = spikes(0.7, -1, 0.8, 0.9)
    assert min(errors(name, mixed, 1)) > -15
    assert max(errors(name, mixed, 0.97)) < -25


def test_doubtful_unwrapping_is_pointed_out():
    with pytest.warns(NsopsWarning, match="unwrapped"):
        complex_cepstrum([1, 0.3, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0], 2), "two samples"),
        (([1, np.nan], 2), "finite"),
        ((np.ones(1000), 12, 0.9), "0.9727 to 1"),
        ((np.ones(100), 12, 1, 64), "at least 100"),
        ((np.ones(100), 0), "positive"),
    ],
)
def test_mistakes_are_refused(arguments, message):
    with pytest.raises(NsopsError, match=message):
        separate(*arguments)


def test_the_help_example_runs():
    assert doctest.testmod(nsops.cepstrum) == (0, 3)
