import numpy as np
from scipy.interpolate import RegularGridInterpolator

from nsops.kernels.locations import Nodes


def interpolated(locations, values, points):
    nodes, weights = Nodes(np.array(locations, float)).blend(np.array(points, float))
    return (np.asarray(values)[nodes] * weights).sum(1)


def test_a_full_grid_is_bilinear_and_constant_beyond_its_edges():
    rng = np.random.default_rng(0)
    axes, values, points = (
        ([1, 4, 9], [10, 20]),
        rng.normal(size=(3, 2)),
        rng.uniform([-2, 5], [12, 25], (99, 2)),
    )
    result = interpolated([(a, b) for a in axes[0] for b in axes[1]], values.ravel(), points)
    np.testing.assert_allclose(result, RegularGridInterpolator(axes, values)(points.clip([1, 10], [9, 20])))


def test_scattered_locations_give_a_plane_inside_and_its_edge_outside():
    rng = np.random.default_rng(1)
    locations = np.unique([[0, 0], [0, 50], [50, 0], [50, 50], *rng.integers(1, 50, (20, 2))], axis=0) + 10**6
    points = rng.uniform(-20, 70, (300, 2))
    result = interpolated(locations, (locations - 10**6) @ [2.0, -3.0], points + 10**6)
    np.testing.assert_allclose(result, points.clip(0, 50) @ [2, -3], atol=1e-6)


def test_locations_in_a_slanting_line_vary_along_it_only():
    result = interpolated(
        [[0, 20], [10, 10], [20, 0]], [1.0, 2.0, 5.0], [[5, 15], [20, 20], [15, 5], [90, 0]]
    )
    np.testing.assert_allclose(result, [1.5, 2, 3.5, 5])
