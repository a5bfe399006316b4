"""Redraws Margrave's figures 10 to 16 and Alvarez's 4, 5 and 8, and prints the numbers of filtering.md.

python docs/scripts/filtering.py FOLDER
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from nsops.filters import NonstationaryFilter

MODES = ("convolution", "combination")

# Margrave: 10-80 Hz narrowing to 10-40 Hz at 1 s, with Gaussian flanks 5 and 20 Hz wide; 512 samples of 4 ms.
MARGRAVE = {"times": [0, 1], "corners": [[5, 10, 80, 100], [5, 10, 40, 60]], "flank": "gaussian"}
SHORT = np.arange(512) * 0.004
COMB = np.zeros(512)
COMB[25::50] = (-1) ** np.arange(10)

# Alvarez: three filters on random traces of 2 ms.
WIDE, MIDDLE, NARROW = [4, 12, 90, 125], [4, 12, 60, 90], [4, 12, 30, 50]
THREE = {"times": [0.5, 1.5, 2.5], "corners": [WIDE, MIDDLE, NARROW]}
BLOCKY = {"times": [0, 1, 2], "corners": [WIDE, MIDDLE, NARROW], "between": "blocky"}
LINEAR = {"times": [1, 2], "corners": [WIDE, NARROW]}
LONG = np.arange(1500) * 0.002
NOISE = np.random.default_rng(0).normal(size=(64, 1500))


def tvf(design, **options):
    return NonstationaryFilter.from_step("tvf", **design | options)


def panels(titles, size, **options):
    figure = Figure(figsize=size, layout="constrained")
    axes = np.atleast_1d(figure.subplots(1, len(titles), **options))
    for ax, title in zip(axes, titles):
        ax.set_title(title, fontsize=10)
    return figure, axes


def image(ax, values, x, y, labels, **options):
    """Rows run down the page."""
    drawn = ax.imshow(
        values, extent=(x[0], x[-1], y[-1], y[0]), aspect="auto", **{"cmap": "gray_r"} | options
    )
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return drawn


def wiggles(ax, time, traces):
    """Named traces on one scale, the first at the top."""
    for number, trace in enumerate(traces.values()):
        ax.plot(time, trace - number, "k", linewidth=0.7)
    ax.set_yticks(-np.arange(len(traces)), list(traces))
    ax.set(xlabel="time (s)", xlim=time[[0, -1]])


def sections(sets, time, clip):
    figure, axes = panels(list(sets), (10, 4), sharey=True)
    for ax, traces in zip(axes, sets.values()):
        style = {"vmin": -clip, "vmax": clip, "interpolation": "nearest"}
        image(ax, traces.T, [1, len(traces)], time, ("trace", "time (s)"), **style)
        ax.label_outer()
    return figure


def spectrogram(ax, traces, time, window=0.3):
    """The rms amplitude spectrum in Hann windows that overlap by 95%."""
    interval, length = time[1] - time[0], round(window / (time[1] - time[0]))
    frames = np.lib.stride_tricks.sliding_window_view(np.atleast_2d(traces), length, -1)[:, :: length // 20]
    spectra = np.sqrt(np.mean(abs(np.fft.rfft(frames * np.hanning(length), 512)) ** 2, axis=0))
    centres = time[length // 2 :: length // 20][: len(spectra)]
    image(ax, spectra.T, centres, [0, 0.5 / interval], ("time (s)", "frequency (Hz)"), vmin=0)


def spectra_by_time(ax, transfer, values, **options):
    labels = ("time (s)", "frequency (Hz)")
    return image(ax, values.T, transfer.time.values, transfer.frequency.values, labels, **options)


def margrave_10():
    transfer = tvf(MARGRAVE, phase="minimum").transfer_function(SHORT)
    figure, (left, right) = panels(["amplitude", "minimum phase (radians)"], (9, 3.5))
    figure.colorbar(spectra_by_time(left, transfer, abs(transfer.values)))
    figure.colorbar(spectra_by_time(right, transfer, np.unwrap(np.angle(transfer.values)), cmap="viridis"))
    return figure


def margrave_11():
    figure, axes = panels(["minimum phase", "zero phase"], (9, 4))
    for ax, phase in zip(axes, ("minimum", "zero")):
        connection = tvf(MARGRAVE, phase=phase).connection_function(SHORT)[:, ::2]
        f = connection.frequency.values
        output, input_ = xr.DataArray(f, dims="output"), xr.DataArray(f, dims="input")
        matrix = connection.sel(frequency=output, shift=output - input_, method="nearest")
        level = 20 * np.log10(abs(matrix.transpose("output", "input").values) + 1e-9)
        drawn = image(ax, level, f, f, ("input frequency (Hz)", "output frequency (Hz)"), vmin=-50, vmax=0)
    figure.colorbar(drawn, label="dB")
    return figure


def margrave_12():
    figure, axes = panels(["minimum phase", "zero phase"], (9, 4))
    for ax, phase in zip(axes, ("minimum", "zero")):
        matrix = tvf(MARGRAVE, phase=phase).matrix(SHORT)
        image(ax, matrix, SHORT, SHORT, ("input time (s)", "output time (s)"), vmin=-0.2, vmax=0.2)
    return figure


def margrave_13():
    figure, (ax,) = panels(["A comb through a band that narrows until 1 s"], (9, 3.2))
    phases = {"minimum phase": "minimum", "zero phase": "zero", "0° to 90°": [0, 90]}
    filtered = {name: tvf(MARGRAVE, phase=phase).apply(COMB, SHORT) for name, phase in phases.items()}
    wiggles(ax, SHORT, {"input": COMB / 2.2} | {name: 0.75 * trace for name, trace in filtered.items()})
    return figure


def margrave_14():
    figure, (ax,) = panels(["Time-variant spectrum of the filtered comb"], (6, 3.5))
    spectrogram(ax, tvf(MARGRAVE).apply(COMB, SHORT), SHORT)
    ax.axvline(1, color="k")
    return figure


def both_modes(design, trace, phase):
    convolved, combined = (tvf(design, phase=phase, mode=mode).apply(trace, SHORT) for mode in MODES)
    return {"convolution": convolved, "combination": combined, "difference": convolved - combined}


def margrave_15():
    figure, axes = panels(["zero phase", "minimum phase"], (11, 3.2), sharey=True)
    for ax, phase in zip(axes, ("zero", "minimum")):
        wiggles(ax, SHORT, both_modes(MARGRAVE, COMB * 0.8, phase))
    return figure


def margrave_16():
    design = MARGRAVE | {
        "times": [0, 0.5],
        "corners": [[5, 10, 80, 100], [5, 10, 25, 45]],
        "between": "blocky",
    }
    reflectivity = np.random.default_rng(1).normal(size=512) ** 3 / 60
    reflectivity[110:141:6] = 0.8 * (-1) ** np.arange(6)
    titles = ["amplitude", "An abrupt change at 0.5 s, minimum phase"]
    figure, (left, right) = panels(titles, (10, 3.2), width_ratios=[1, 2.5])
    transfer = tvf(design).transfer_function(SHORT)[:251]
    spectra_by_time(left, transfer, abs(transfer.values))
    traces = {"input": reflectivity * 0.6} | both_modes(design, reflectivity, "minimum")
    wiggles(right, SHORT[:251], {name: trace[:251] for name, trace in traces.items()})
    right.axvline(0.5, color="tab:red", linewidth=0.7)
    return figure


def alvarez_4():
    blocky, linear = (tvf(design, mode="combination").apply(NOISE, LONG) for design in (BLOCKY, LINEAR))
    return sections(
        {"input": NOISE, "blocky": blocky, "linear": linear, "difference": blocky - linear}, LONG, 1.5
    )


def alvarez_5():
    figure, (left, right) = panels(["white noise", "filtered, with the middle of the high cut"], (9, 3.2))
    spectrogram(left, NOISE, LONG)
    spectrogram(right, tvf(LINEAR).apply(NOISE, LONG), LONG)
    right.plot([0.15, 1, 2, 2.8], [107.5, 107.5, 40, 40], "tab:red")
    return figure


def alvarez_8():
    time, offsets, picks = np.arange(751) * 0.004, np.arange(50.0, 3001, 50), [[0, 1500], [3, 3000]]
    events = np.array([0.5, 1.0, 1.5, 2.0, 2.5])
    arrivals = np.hypot(events, offsets[:, None] / np.interp(events, *zip(*picks)))
    square = (np.pi * 20 * (time[:, None] - arrivals[:, None])) ** 2
    noise = tvf({"corners": [4, 8, 40, 60]}).apply(np.random.default_rng(2).normal(size=(60, 751)), time)
    traces = ((1 - 2 * square) * np.exp(-square)).sum(-1) + 0.1 * noise
    coords = {"cdp": [1], "time": time, "offset": (("cdp", "trace"), offsets[None])}
    gather = xr.Dataset({"amplitude": (("cdp", "trace", "time"), traces[None].astype(np.float32))}, coords)
    flat = gather.nsops.nmo(velocity=picks, subsamples=2)
    back = flat.nsops.nmo(velocity=picks, subsamples=2, inverse=True).amplitude.values[0]
    sets = {
        "input": traces,
        "NMO": flat.amplitude.values[0],
        "inverse NMO": back,
        "difference": traces - back,
    }
    return sections(sets, time, 0.6)


def error_db(result, truth):
    return round(10 * np.log10(np.sum((result - truth) ** 2) / np.sum(truth**2)))


def exactly(filter_, traces, time, mode="convolution"):
    """Traces through the dense matrix of the untruncated responses."""
    outputs, inputs = np.indices((time.size, time.size))
    responses = filter_.impulse_response(time).values
    return (
        traces @ responses[outputs if mode == "combination" else inputs, outputs - inputs + time.size - 1].T
    )


def print_accuracy():
    time, design = 0.1 + LONG, THREE
    variants = [{}, {"between": "panels"}, {"between": "blocky"}, {"flank": "linear"}, {"flank": "gaussian"}]
    print("Worst error over modes and domains in dB, at tolerances -50 and -90")
    for options in [*variants, {"phase": "minimum"}, {"phase": [0, 45, 90]}]:
        finest = tvf(design | options, tolerance=-100)
        truths = {mode: exactly(finest, NOISE, time, mode) for mode in MODES}
        worst = {}
        for level in (-50, -90):
            for mode, domain in itertools.product(MODES, ("time", "frequency", "mixed")):
                filter_ = tvf(design | options, mode=mode, domain=domain, tolerance=level)
                error = error_db(filter_.apply(NOISE, time), truths[mode])
                worst[level] = max(error, worst.get(level, error))
        print(" ", options or "default", *worst.values())


def print_diagonals():
    print("Error in dB with 7, 9, 33 and 129 diagonals")
    for name, design in {"three filters": THREE, "linear": LINEAR, "blocky": BLOCKY}.items():
        truth = exactly(tvf(design, tolerance=-90), NOISE, LONG)
        kept = (tvf(design, domain="frequency", diagonals=count) for count in (7, 9, 33, 129))
        print(" ", name, *(error_db(filter_.apply(NOISE, LONG), truth) for filter_ in kept))


def print_leakage():
    print("Largest amplitude in dB that the first filter passes below 4 Hz, at tolerances -50 and -90")
    for level in (-50, -90):
        response = tvf({"corners": WIDE}, tolerance=level).apply(np.eye(1, 1500, 750), LONG)[0]
        leak = abs(np.fft.rfft(response, 15000))[np.fft.rfftfreq(15000, 0.002) < 4].max()
        print(" ", round(20 * np.log10(leak)))


def print_q_recovery():
    print("Error in dB after attenuation and its inverse")
    signal = tvf({"corners": [3, 8, 20, 28]}, tolerance=-90).apply(NOISE * (abs(LONG - 1.3) < 1.1), LONG)
    for q in (60, [[0, 40], [1, 150], [2, 80]]):
        forward, inverse = (NonstationaryFilter.from_step("qfilter", q=q, inverse=i) for i in (False, True))
        print(" ", q, error_db(inverse.apply(forward.apply(signal, LONG), LONG), signal))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the pictures go")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    margrave = [margrave_10, margrave_11, margrave_12, margrave_13, margrave_14, margrave_15, margrave_16]
    for draw in [*margrave, alvarez_4, alvarez_5, alvarez_8]:
        draw().savefig(folder / f"filtering_{draw.__name__}.png", dpi=90)
    print_diagonals()
    print_leakage()
    print_q_recovery()
    print_accuracy()
