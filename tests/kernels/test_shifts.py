import numpy as np
import pytest

from nsops.kernels.shifts import resample, shift_table
from tests.cases import error_db


def sines(positions, highest):
    cycles = np.linspace(0.01, highest / 2, 30)
    return np.sin(2 * np.pi * cycles * positions[..., None] + 1e4 * cycles**2).sum(-1)


def shifted(trace, delays, taps=8, subsamples=1024, keep_mute=False):
    traces = np.tile(np.float32(trace), (len(delays), 1))
    grid = np.arange(len(trace), dtype=float)
    return resample(traces, grid, np.asarray(delays, float), shift_table(taps, subsamples), keep_mute)


@pytest.mark.parametrize(
    ("taps", "subsamples", "band", "error"), [(8, 1024, 0.6, 5e-3), (32, 16384, 0.8, 2e-4)]
)
def test_every_shift_is_all_pass_to_the_stated_error(taps, subsamples, band, error):
    table, fractions = shift_table(taps, subsamples), np.random.default_rng(0).uniform(size=500)
    omega = np.linspace(0, np.pi * band, 100)[:, None]
    response = (
        np.exp(1j * omega * (np.arange(taps) - taps // 2 + 1))
        @ table[np.rint(fractions * subsamples).astype(int)].T
    )
    assert np.abs(response - np.exp(1j * omega * fractions)).max() < error


def test_more_taps_odd_or_even_are_more_accurate():
    grid, delays = np.arange(403.0), np.linspace(-1, 1, 21)
    truth = sines(grid - delays[:, None], 0.4)[:, 30:-30]
    errors = [
        error_db(shifted(sines(grid, 0.4), delays, taps, 65536)[:, 30:-30], truth)
        for taps in (1, 2, 3, 4, 5, 8, 11, 16, 24)
    ]
    assert (np.diff(errors) < 0).all() and errors[-1] < -90


@pytest.mark.parametrize("samples", [2, 7, 8, 9, 100])
@pytest.mark.parametrize("taps", [1, 3, 8, 128])
def test_whole_shifts_are_exact_and_bring_in_zeros(samples, taps):
    trace = np.float32(np.random.default_rng(1).normal(size=samples))
    expected = [trace, [0, *trace[:-1]], [*trace[1:], 0], 0 * trace]
    np.testing.assert_array_equal(shifted(trace, [0, 1, -1, 1e12], taps), expected)


def test_a_mute_keeps_its_edge_but_a_spike_spreads():
    block, spike = np.zeros((2, 64))
    block[20:40], spike[30] = 1, 1
    assert np.flatnonzero(shifted(block, [2.25], keep_mute=True)).tolist() == list(range(22, 42))
    assert np.count_nonzero(shifted(block, [2.25])) == 27
    assert np.count_nonzero(shifted(spike, [2.25], keep_mute=True)) == 8
