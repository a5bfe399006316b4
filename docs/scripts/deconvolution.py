"""Prints the figures of docs/deconvolution.md and draws its picture. Run it from the project's root:

python -m docs.scripts.deconvolution [USGS_LINE.sgy [MARINE_GATHERS.su]]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import nsops
from tests.attenuated import attenuated, deconvolved, match, responses, width_and_coherence, with_spectrum_of
from tests.volumes import MARINE_PICKS

PICTURE = Path(__file__).parents[1] / "images" / "deconvolution.png"
SEEDS = range(10)
METHODS = {
    "qfit": {},
    "hyperbolic": {"stability": 1e-6},
    "homomorphic": {"q": 50, "stability": 1e-6},
    "boxcar": {"q": 50, "stability": 1e-6},
}
CASES = [{}, {"q": (25,)}, {"q": (100,)}, {"q": (200,)}, {"q": (30, 100, 60)}]
CASES += [{"interval": 0.001}, {"interval": 0.004}, {"source": "ghost"}, {"source": "ricker"}]
CASES += [{"noise": 0.5}, {"noise": 1}]


def cell(case, **parameters):
    """The mean score in each window, and the mean Q down to 1.8 s."""
    interval, scores, q = case.get("interval", 0.002), [], []
    for seed in SEEDS:
        data, reflectivity = attenuated(seed, **case)
        result = deconvolved(data, interval, **parameters)
        scores.append(match(result.amplitude, reflectivity, interval))
        q += [np.median(result.q.sel(time=1.8, method="nearest"))] if "q" in result else []
    return ", ".join(f"{score:.2f}" for score in np.mean(scores, 0)) + (f" (Q {np.mean(q):.0f})" if q else "")


def ceiling(case):
    """The scores of the least-squares inverse that is told the true wavelets and noise."""
    matrix, scores = responses(**{key: case[key] for key in case if key != "noise"}), []
    for seed in SEEDS:
        data, reflectivity = attenuated(seed, **case)
        damping = np.var(data - reflectivity @ matrix) / np.var(reflectivity)
        best = np.linalg.solve(matrix @ matrix.T + damping * np.eye(len(matrix)), matrix @ data.T).T
        scores.append(match(best, reflectivity, case.get("interval", 0.002)))
    return ", ".join(f"{score:.2f}" for score in np.mean(scores, 0))


def accuracy():
    for method, settings in METHODS.items():
        print(method, *(cell({"noise": n}, method=method, **settings) for n in (0, 0.1, 0.3)), sep=" | ")
    for case in CASES:
        print(case, *(cell(case, design=design) for design in ("gather", "trace")), ceiling(case), sep=" | ")


def compare(name, before, after):
    interval = float(before.time[1] - before.time[0])
    for span in (0.5, 1.5), (1.5, 2.5), (2.5, 3.5), (3.5, 5):
        (narrow, was), (wide, now) = (
            width_and_coherence(x.amplitude, interval, *span) for x in (before, after)
        )
        shaped = with_spectrum_of(before.amplitude, after.amplitude, interval, *span)
        alike = width_and_coherence(shaped, interval, *span)[1]
        print(f"{name} {span} | {narrow:.0f} to {wide:.0f} Hz | {was:.2f} to {now:.2f} ({alike:.2f})")


def draw(before, after):
    figure, axes = plt.subplots(1, 3, figsize=(11, 5), width_ratios=[3, 3, 2], layout="constrained")
    for place, title, style, line in zip(axes, ["Input", "nsd"], [":", "-"], [before, after]):
        part = line.amplitude.sel(cdp=slice(300, 550), time=slice(1.2, 3.4))
        clip = 2.5 * float(part.std())
        place.imshow(part.T, "gray", aspect="auto", vmin=-clip, vmax=clip, extent=(300, 550, 3.4, 1.2))
        place.set(title=title, xlabel="CDP", ylabel="Time (s)")
        for colour, top in enumerate([1.5, 3.5]):
            window = line.amplitude.sel(time=slice(top, top + 0.5)).values
            power = (abs(np.fft.rfft(window * np.hanning(window.shape[1]))) ** 2).mean(0)
            frequency = np.fft.rfftfreq(window.shape[1], 0.004)
            decibels = 10 * np.log10(power / power.max())
            axes[2].plot(frequency, decibels, style, color=f"C{colour}", label=f"{title}, {top} s")
    axes[2].set(xlabel="Frequency (Hz)", ylabel="dB", xlim=(0, 90), ylim=(-40, 2))
    axes[2].legend(loc="lower left")
    figure.savefig(PICTURE, dpi=80)
    Image.open(PICTURE).convert("RGB").quantize(200).save(PICTURE, optimize=True)


if __name__ == "__main__":
    accuracy()
    if sys.argv[1:]:
        line = nsops.open(sys.argv[1])
        result = line.nsops.nsd().compute()
        compare("line", line, result)
        draw(line, result)
    if sys.argv[2:]:
        raw = nsops.open(sys.argv[2], gather="cdp")
        stacks = [x.nsops.nmo(velocity=MARINE_PICKS).nsops.stack().compute() for x in (raw, raw.nsops.nsd())]
        compare("marine stack", *stacks)
