"""Where links are drawn."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from bethemesh import load_topology
from bethemesh.pages.layout import lay_out
from bethemesh.topology.model import Link, Topology


def unplaced(name):
    topology = load_topology(name)
    return replace(topology, links=tuple(replace(link, position=None) for link in topology.links))


def at(*positions, geographic=False):
    links = tuple(Link(str(k), position=position) for k, position in enumerate(positions))
    return lay_out(Topology(links, geographic=geographic))


def test_given_positions_keep_their_shape_with_north_up():
    layout = at((0, 0), (40, 0), (0, 20))
    assert layout.is_given
    assert layout.points == pytest.approx(np.array([(0, 500), (1000, 500), (0, 0)]))


def test_degrees_are_drawn_to_scale_also_across_the_180th_meridian():
    layout = at((179.99, 60), (-179.99, 60), (179.99, 60.01), geographic=True)
    assert layout.points == pytest.approx(np.array([(0, 1000), (1000, 1000), (0, 0)]), abs=1)


def test_links_on_one_mast_can_each_be_clicked():
    layout = at((0, 0), (0, 0), (0, 0), (100, 100))
    assert pdist(layout.points).min() > layout.radius


@pytest.mark.parametrize("name", ["line:2", "star:40", "complete:12", "tree:63", "random:60:0.02"])
def test_without_positions_no_link_hides_another(name):
    layout = lay_out(unplaced(name))
    assert not layout.is_given
    assert pdist(layout.points).min() > layout.radius
    assert np.array_equal(layout.points, lay_out(unplaced(name)).points)


def test_without_positions_a_grid_is_drawn_as_one():
    layout = lay_out(unplaced("grid:6x6"))
    lengths = np.linalg.norm(np.diff(layout.points[layout.conflicts], axis=1), axis=2)
    assert lengths.max() < 1.2 * lengths.min()


def test_a_lone_link_has_a_frame():
    left, top, width, height = at(None).box
    assert left < 0 < left + width
    assert top < 0 < top + height
