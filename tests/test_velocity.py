import numpy as np
import pytest

from nsops import NsopsError
from nsops.velocity import Picks, pick, read_picks, save_picks
from tests.moveout import noisy_survey


@pytest.mark.parametrize("unit", [None, "m", "ft"])
def test_saved_picks_read_back_without_any_unit_being_inferred(unit, tmp_path):
    picks = Picks(
        {(1, 2.5): [[0, 2.5], [50, 9000.125]], (-3, 7): [[1e-5, 9500]]}, ["inline", "crossline"], unit
    )
    save_picks(picks, tmp_path / "picks.csv")
    back = read_picks(tmp_path / "picks.csv")
    assert (back.keys, back.length_unit) == (picks.keys, unit)
    np.testing.assert_equal(dict(back.functions), dict(picks.functions))
    with pytest.raises(NsopsError, match="overwrite=True"):
        save_picks(picks, tmp_path / "picks.csv")


def test_one_selected_panel_can_be_picked_but_gathers_cannot():
    gathers, times, velocities = noisy_survey((2,), noise=0.1)
    picks = pick(gathers.nsops.velan().sel(cdp=2))
    np.testing.assert_allclose(picks.at(times[1], cdp=2), velocities[1], rtol=0.02)
    with pytest.raises(NsopsError, match="not a semblance volume"):
        pick(gathers)
