import cloudpickle
import numpy as np
import pytest
import xarray as xr

from nsops import NsopsError, NsopsWarning
from nsops.filters import NonstationaryFilter
from tests import cases
from tests.volumes import volume

TIME, FREQUENCY = 0.2 + np.arange(201) * 0.004, np.fft.rfftfreq(2048, 0.004)
NOISE = np.random.default_rng(0).normal(size=(6, 201))


def pulse(time, frequency):
    return np.exp(-((frequency / (50 - 20 * time)) ** 2) - 2j * np.pi * frequency * 0.008 * time)


def table(transfer, times, frequencies):
    return xr.DataArray(transfer(times[:, None], frequencies), [("time", times), ("frequency", frequencies)])


TRUTH = cases.filter_matrix(pulse(TIME[:, None], FREQUENCY))


def test_the_matrix_and_the_adjoint_are_transposes():
    filter_ = NonstationaryFilter(pulse, tolerance=-90)
    assert cases.error_db(filter_.matrix(TIME), TRUTH) < -90
    assert cases.error_db(filter_.adjoint(NOISE, TIME), NOISE @ TRUTH) < -90


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arrays_keep_their_shape_and_precision(dtype):
    result = NonstationaryFilter(pulse).apply(NOISE.reshape(2, 3, -1).astype(dtype), TIME)
    assert (result.shape, result.dtype) == ((2, 3, 201), dtype)


def test_a_volume_is_filtered_lazily_with_one_design():
    designs = []

    def counted(time, frequency):
        designs.append(time.size)
        return pulse(time, frequency)

    data = volume(NOISE.reshape(3, 2, -1), start=0.2).chunk(cdp=1)
    result = NonstationaryFilter(counted).apply(data)
    assert result.amplitude.chunks and sum(designs) < 5
    assert cases.error_db(result.amplitude.values.reshape(6, -1), NOISE @ TRUTH.T) < -50
    assert 201 <= sum(designs) < 2 * 201


def test_a_lambda_reaches_a_worker_and_shares_its_design():
    filter_ = NonstationaryFilter(lambda time, frequency: time)
    first, second = (cloudpickle.loads(cloudpickle.dumps(filter_)) for _ in range(2))
    assert hash(first._step) == hash(second._step) and first._step == second._step
    np.testing.assert_allclose(first.apply(NOISE, TIME), NOISE * TIME, atol=1e-5)


def test_the_three_forms_are_fourier_transforms_of_each_other():
    filter_ = NonstationaryFilter(pulse)
    transfer, response = filter_.transfer_function(TIME), filter_.impulse_response(TIME, at=0.6)
    np.testing.assert_allclose(transfer, pulse(TIME[:, None], transfer.frequency.values))
    np.testing.assert_allclose(response.sel(time=0.6, lag=slice(-0.4, 0.4)), TRUTH[:, 100], atol=1e-6)
    connection = filter_.connection_function(TIME)
    wave = np.exp(-2j * np.pi * connection["shift"].values[103] * (TIME - TIME[0]))
    np.testing.assert_allclose(connection[103], wave @ transfer.values / 201, atol=1e-12)


def test_a_stationary_filter_connects_no_frequency_to_another():
    connection = NonstationaryFilter.from_step("tvf", corners=[4, 12, 40, 60]).connection_function(TIME)
    assert abs(connection.drop_sel(shift=0)).max() < 1e-12
    assert connection.sel(shift=0).sel(frequency=25, method="nearest") == pytest.approx(1)


@pytest.mark.parametrize("form", ["transfer_function", "impulse_response", "connection_function"])
def test_each_form_gives_the_filter_back(form):
    values = getattr(NonstationaryFilter(pulse), form)(TIME)
    rebuilt = getattr(NonstationaryFilter, f"from_{form}")(values, tolerance=-80)
    assert cases.error_db(rebuilt.matrix(TIME), TRUTH) < -70


def test_a_sparse_design_is_interpolated_without_losing_amplitude():
    def rotating(time, frequency):
        return np.interp(frequency, [0, 10, 40, 60], [0, 1, 1, 0]) * np.exp(4j * time)

    sparse = table(rotating, np.array([0.2, 0.6, 1.0]), np.array([0.0, 10, 40, 60]))
    truth = cases.filter_matrix(rotating(TIME[:, None], FREQUENCY))
    assert cases.error_db(NonstationaryFilter.from_transfer_function(sparse).matrix(TIME), truth) < -50


def test_a_table_too_sparse_for_its_phase_gets_a_warning():
    with pytest.warns(NsopsWarning, match="finer grid"):
        NonstationaryFilter.from_transfer_function(
            table(lambda t, f: np.exp(-2j * np.pi * f * t), np.array([0.0, 0.1]), np.arange(0.0, 60))
        )


def test_design_times_save_evaluations_and_keep_the_tolerance():
    assert cases.error_db(NonstationaryFilter(pulse, design_times=[]).matrix(TIME), TRUTH) < -50


def test_minimum_phase_makes_any_amplitude_causal():
    matrix = NonstationaryFilter(pulse, minimum_phase=True).matrix(TIME)
    assert abs(np.triu(matrix, 1)).max() < 1e-6
    assert cases.error_db(abs(np.fft.rfft(matrix[:, 50], 2048)), abs(pulse(TIME[50], FREQUENCY))) < -50


def test_fewer_diagonals_give_more_error():
    errors = [
        cases.error_db(NonstationaryFilter(pulse, domain="frequency", diagonals=n).matrix(TIME), TRUTH)
        for n in (1, 7, 31, 1001)
    ]
    assert errors == sorted(errors, reverse=True) and errors[0] > -20 and errors[-1] < -50


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: NonstationaryFilter(np.ones((3, 3))), "from_transfer_function"),
        (lambda: NonstationaryFilter(lambda f, t: f), r"write it as \(time, frequency\)"),
        (lambda: NonstationaryFilter(pulse, tolerence=-60), "did you mean 'tolerance'"),
        (lambda: NonstationaryFilter(pulse).apply(NOISE), "give `time`"),
        (lambda: NonstationaryFilter(pulse).apply(NOISE.T, TIME), "last axis"),
        (lambda: NonstationaryFilter(pulse).apply(NOISE * np.nan, TIME), "NaN"),
        (lambda: NonstationaryFilter(pulse).apply(NOISE, TIME**2), "equal steps"),
        (lambda: NonstationaryFilter(lambda t, f: np.ones(3)).apply(NOISE, TIME), "broadcast"),
        (lambda: NonstationaryFilter(lambda t, f: np.where(f, 1, np.inf)).apply(volume(NOISE[None])), "0 Hz"),
        (lambda: NonstationaryFilter.from_step("gain", agc=1), "tvf or qfilter"),
        (lambda: NonstationaryFilter.from_step("tvf", corners=[4, 9, 90, 200]).matrix(TIME), "Nyquist"),
        (lambda: NonstationaryFilter.from_transfer_function(np.ones((3, 3))), "DataArray"),
        (lambda: NonstationaryFilter.from_transfer_function(table(pulse, TIME[::-1], FREQUENCY)), "increase"),
        (
            lambda: NonstationaryFilter.from_impulse_response(
                NonstationaryFilter(pulse).impulse_response(TIME)
            ).matrix(TIME / 2),
            "sample interval",
        ),
    ],
)
def test_mistakes_are_explained(action, message):
    with pytest.raises(NsopsError, match=message):
        action()
