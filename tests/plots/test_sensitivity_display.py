"""The one-way plot and the heat map draw the table's numbers."""

import pickle

import numpy as np
import pytest
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from tests.sensitivity.planes import crossed, plane


def drawn(panel, kind):
    return [artist for artist in panel.collections if isinstance(artist, kind)]


def test_the_heat_map_shows_p_values_and_the_boundary():
    result = plane(crossed()[::-1])
    [panel] = result.plot("arm[drug]").ax_
    assert panel.get_xlabel() == "shift for arm[drug]"
    assert panel.get_ylabel() == "shift for arm[placebo]"
    p_values = plane(crossed()).table.p_value.to_numpy().reshape(6, 5).T
    assert_allclose(drawn(panel, QuadMesh)[0].get_array(), p_values)
    for contour, offset in zip(drawn(panel, ContourSet), (3.5, 1.5), strict=True):
        drug, placebo = contour.get_paths()[0].vertices.T
        assert_allclose(drug - placebo, offset)
    assert {text.get_position(): text.get_text() for text in panel.texts}[5, -2] == "4.5"
    assert "numbers in the cells are the estimates" in panel.get_legend_handles_labels()[1]


def test_cells_that_are_too_small_for_numbers_promise_none():
    [panel] = plane(crossed()).plot(ax=Figure(figsize=(0.7, 0.7)).subplots()).ax_
    assert not panel.texts and "numbers" not in str(panel.get_legend_handles_labels()[1])


def test_reversed_effects_are_hatched_and_no_shift_is_framed():
    [panel] = plane(crossed()).plot().ax_
    hatched = {tuple(cell.get_center()) for cell in panel.patches if cell.get_hatch()}
    assert hatched == {(a, b) for a in range(6) for b in range(-2, 3) if a - b > 3.5}
    assert [tuple(cell.get_center()) for cell in panel.patches if not cell.get_hatch()] == [(0, 0)]


def test_points_that_the_grid_leaves_out_are_blank():
    [panel] = plane(crossed()[:-1]).plot().ax_
    assert np.argwhere(drawn(panel, QuadMesh)[0].get_array().mask).tolist() == [[4, 5]]


def test_the_one_way_plot_marks_the_tipping_point():
    [panel] = plane([{"arm[drug]": s} for s in range(4)]).plot().ax_
    assert_allclose(drawn(panel, PathCollection)[0].get_offsets(), [[1.5, 0]])
    assert [text.get_text() for text in panel.texts] == ["1.50"]


def test_many_bands_are_drawn_by_their_edges_alone():
    result = plane(crossed())
    [panel] = result.plot(kind="lines").ax_
    edges = [band for band in panel.collections if not isinstance(band, PathCollection)]
    rows = result.table[result.table["shift[arm[placebo]]"] == -2]
    assert len(edges) == 5
    assert_allclose(np.array(edges[0].get_segments())[:, :, 1], [rows.ci_lower, rows.ci_upper])


def test_a_figure_can_be_pickled():
    figure = pickle.loads(pickle.dumps(plane(crossed()).plot(cmap="viridis").figure_))
    assert drawn(figure.axes[0], QuadMesh)[0].cmap.name == "viridis"


def test_a_heat_map_needs_two_numbers_and_intervals():
    with pytest.raises(ValueError, match="two numbers that vary"):
        plane([{"arm[drug]": s} for s in range(4)]).plot(kind="heatmap")
    result = plane(crossed())
    result.table[["ci_lower", "ci_upper"]] = np.nan
    with pytest.raises(ValueError, match="needs intervals"):
        result.plot()
