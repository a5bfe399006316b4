"""The manual stays in step with the code, and stores of every released format still open."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import nsops
from docs.scripts.reference import page
from nsops.flow.model import load_flow
from nsops.io.documents import parse_document
from tests.files import segyio_header
from tests.volumes import read_with_segyio

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_is_current():
    assert (ROOT / "docs/reference.md").read_text() == page(), "run `make reference`"


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere_and_flows_parse(path):
    text = path.read_text()
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for block in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL):
        document = parse_document(block, path.name)
        flow = {"steps": document} if isinstance(document, list) else document or {}
        if {"input", "steps"} & set(flow) and path.name != "extending.md":
            load_flow({"input": "line.sgy", **flow})


def test_every_page_is_listed_in_the_readme():
    assert all(f"(docs/{path.name})" in PAGES[0].read_text() for path in PAGES[1:])


def test_a_store_of_format_1_opens_whole(tmp_path):
    with zipfile.ZipFile(ROOT / "tests/stores/format_1.zip") as archive:
        archive.extractall(tmp_path)
    volume = nsops.open(tmp_path / "format_1.zarr")
    xr.testing.assert_equal(volume, xr.open_zarr(tmp_path / "format_1.zarr"))
    assert volume.trace_index.values.tolist() == [[1, 0], [2, -1], [-1, -1], [3, 4]]
    nsops.save(volume, tmp_path / "a.sgy")
    np.testing.assert_array_equal(read_with_segyio(tmp_path / "a.sgy"), np.arange(40).reshape(5, 8))
    assert segyio_header(tmp_path / "a.sgy", 37).tolist() == [200, -100, 50, 10, 20]
