"""The code of the tutorial and of the page on plotting runs, and does what they say."""

import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import nsops
from nsops.plotting import files, preview, report
from tests.plotting.helpers import run_page

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def test_the_tutorial_finds_what_it_says():
    names = run_page(ROOT / "docs" / "tutorial.md")
    assert int(names["far"].trace_mask.sum("trace").max()) == 6
    assert (np.diff(names["by_offset"]) < 0).all()
    steps = np.abs(names["horizon"].diff("crossline"))
    assert ((steps > 0.02).sum("crossline") == 1).all()  # one fault on each inline
    q_map, patch = names["q_map"], names["patch"]
    assert float(q_map.where(patch).median()) == pytest.approx(52, rel=0.2)
    assert float(q_map.where(~patch).median()) == pytest.approx(80, rel=0.2)
    assert (nsops.open("stack.sgy").amplitude.values == names["amplitude"].values).all()


def test_the_page_on_plotting_writes_the_files_that_it_names(monkeypatch):
    # Laying out and drawing the figures is slow, and other tests do it.
    for module in files, preview, report:
        monkeypatch.setattr(module, "encode", lambda *_: b"picture")
    shutil.copytree(ROOT / "flows", "flows")
    run_page(ROOT / "docs" / "plotting.md")
    assert len(list(Path().glob("*.png"))) == 7 and Path("demo_preview.png").exists()
    assert "Its result there is that of the store" in Path("report.html").read_text(encoding="utf-8")
