"""The catalogue and the thinning of points, against plain NumPy."""

import pickle

import numpy as np
from scipy.spatial.distance import cdist

from cc_core.enumeration.catalogue import Catalogue
from cc_core.enumeration.sampling import farthest_first


def test_the_catalogue_keeps_one_of_each_point_and_finds_it_again():
    rng = np.random.default_rng(0)
    centres = np.unique(rng.choice([-1e6, -1, 0, 1e-3, 1, 40], (300, 4)), axis=0)
    labels = rng.integers(len(centres), size=2000)
    points = centres[labels] + 4e-7 * rng.uniform(-1, 1, (2000, 4)) * (1 + abs(centres[labels]))
    radii = np.full(2000, 1e-6)
    catalogue = Catalogue.empty(4)
    for part in np.split(points, 10):
        new = part[catalogue.find(part, radii[:200]) < 0]
        catalogue = catalogue.extended(new, radii[: len(new)])[0]
    assert len(catalogue) == len(set(labels))
    catalogue = pickle.loads(pickle.dumps(catalogue))
    assert np.allclose(catalogue.points[catalogue.find(points, radii)], centres[labels], 1e-6, 1e-6)
    assert (catalogue.find(points + 1e-5 * (1 + abs(points)), radii) == -1).all()


def test_each_pick_is_the_farthest_from_those_before():
    points = np.random.default_rng(1).normal(size=(200, 3))
    picks = [0]
    while len(picks) < 40:
        picks.append(cdist(points, points[picks]).min(axis=1).argmax())
    assert farthest_first(points, 40).tolist() == picks
