import os
from pathlib import Path

import pytest
from PIL import Image

import nsops
from nsops.plotting import files
from tests.plotting.helpers import command, noise, pixels
from tests.volumes import field_file, volume


@pytest.fixture
def drawn(monkeypatch):
    """The figures that commands would have encoded, which is slow."""
    figures = []
    monkeypatch.setattr(files, "encode", lambda figure, _: figures.append(figure) or b"picture")
    return figures


@pytest.fixture
def line():
    nsops.save(data := volume(noise(6, 80), ("cdp",)), "line.sgy")
    return data


@pytest.mark.parametrize(
    ("name", "options", "panels"),
    [
        ("marine_cmp601-610_raw.su", "", 1),
        ("marine_cmp601-610_raw.su", "--kind semblance --velocities 1400,3000,50 --cdp 603 --agc 1", 3),
        ("viking_graben_4shots.sgy", "--shot : --kind wiggle", 1),
        ("viking_graben_4shots.sgy", "--gather cdp --kind fold", 1),
        ("usgs_npra_line31-81_stack.sgy", "--kind time-variant-spectrum --cdp 200:300 --window 0.4", 1),
        ("f3_missing_traces.sgy", "--time 0.2 --frequencies 20,40,60", 1),
        ("f3_11x11x463.sgy", "--kind spectrum --crossline 405 --time 0.5:", 1),
        ("geometrics_little_endian.su", "", 1),
    ],
)
def test_field_files_are_drawn(name, options, panels, drawn):
    command(f"nsops plot '{field_file(name)}' {options} --output out.png")
    assert [axes.has_data() for axes in drawn[0].axes] == [True] * panels


def test_a_comparison_takes_input_options_and_a_place(line, drawn):
    nsops.save(line.assign(amplitude=line.amplitude / 2), "half.sgy")
    command("nsops plot line.sgy --compare half.sgy --set start_time=1 --cdp 2:4 --time 1.1: -o out.png")
    assert [axes.get_title() for axes in drawn[0].axes] == ["line.sgy", "half.sgy", "difference"]
    assert (pixels(drawn[0].axes[2]) == line.amplitude.values[1:4, 25:] / 2).all()


def test_a_flows_filter_is_drawn_before_it_is_run(line, drawn):
    Path("flow.yaml").write_text("steps: [qfilter: 50]")
    command("nsops plot line.sgy --flow flow.yaml -o out.png")
    assert drawn[0].axes[0].get_title() == "qfilter: amplitude response"


def test_names_stay_text_and_lose_their_credentials(line):
    title = r"$\notacommand{$ at https://user:hunter2@host/key?sig=abc"
    command(f"nsops plot line.sgy --title '{title}' -o out.svg")
    picture = Path("out.svg").read_text()
    assert "notacommand" in picture
    assert "hunter2" not in picture and "sig=abc" not in picture


def test_a_file_is_replaced_only_when_asked(line, capsys):
    Path("out.png").write_text("mine")
    command("nsops plot line.sgy -o out.png", 2)
    assert "--overwrite" in capsys.readouterr().err
    assert Path("out.png").read_text() == "mine"
    command("nsops plot line.sgy -o out.png --overwrite --size 600x480")
    assert Image.open("out.png").size == (600, 480)


def test_an_input_is_never_replaced(line, capsys):
    nsops.save(line, "line.zarr")
    os.link("line.sgy", "link.png")
    for arguments in (
        "line.sgy -o link.png",
        "line.zarr -o line.zarr/a.png",
        "line.zarr --compare link.png -o link.png",
    ):
        command(f"nsops plot {arguments} --overwrite", 2)
        assert "inputs are never changed" in capsys.readouterr().err


def test_a_failed_write_leaves_nothing(line, drawn, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(SystemExit) as stop:
        nsops.cli.main(["plot", "line.sgy", "-o", "out.png"])
    assert stop.value.code
    assert os.listdir() == ["line.sgy"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o out.txt", "end it in .png"),
        ("-o out.png --inline 3", "cannot select by 'inline'"),
        ("-o out.png --at clip=3", "cannot select by 'clip'"),
        ("-o out.png --at velocity=3", "cannot select by 'velocity'"),
        ("-o out.png --cdp one", "such as 100:200"),
        ("-o out.png --cdp nan", "give a number"),
        ("-o out.png --at cdp", "KEY=VALUE"),
        ("-o out.png --kind fold --clip 90", "--clip does nothing for a fold"),
        ("-o out.png --kind wiggle --time 0.1", "range of times"),
        ("-o out.png --compare line.sgy --agc 0.1", "one volume"),
        ("-o out.png --size 9x9", "1600x900"),
    ],
)
def test_mistakes_exit_with_one_message(line, options, message, capsys):
    command(f"nsops plot line.sgy {options}", 2)
    assert message in capsys.readouterr().err
    assert os.listdir() == ["line.sgy"]
