import dense
import numpy as np
import pytest
from cases import experiment, random_design
from scipy.stats import beta

from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.parameters import Grid, Orbits, ParameterSpace, corners, hemisphere, ticks, unit
from distsearch.fmri.model.prior import Prior
from distsearch.fmri.model.scorer import EventScorer
from distsearch.fmri.model.worst_case import examine


@pytest.mark.parametrize(("types", "points"), [(1, 352), (2, 1232), (3, 5984)])
def test_tables_have_the_papers_sizes(types, points):
    assert ParameterSpace().grid(0.2, Orbits.of_theta_0(types, 0.1).with_zero().base).size == points


@pytest.mark.parametrize("types", [2, 3, 4, 5, 6])
def test_theta_0_is_ordered_and_its_relabellings_cover_the_hemisphere(types):
    orbits = Orbits.of_theta_0(types, 0.05)
    assert (orbits.base[:, 0] > 0).all()
    assert (np.diff(np.abs(orbits.base), axis=1) < 1e-7).all()
    assert np.linalg.norm(orbits.base, axis=1) == pytest.approx(1)
    probes = np.vstack([corners(types), unit(np.random.default_rng(0).normal(size=(200, types)))])
    nearest = np.abs(probes @ orbits.whole.T).max(axis=1)
    assert nearest[: len(corners(types))] == pytest.approx(1)
    assert nearest.min() > (0.99 if types <= 4 else 0.93)


def test_the_fine_hemisphere_has_each_direction_once():
    thetas = hemisphere(3, 0.05)
    assert len(thetas) == 19 * 20 + 1
    assert np.abs(thetas @ thetas.T - np.eye(len(thetas))).max() < 0.9999


def test_overlapping_ranges_share_their_points():
    assert ticks((5.5, 6.3), 0.2).tolist() == [5.5, 5.6, 5.8, 6.0, 6.2, 6.3]
    assert ticks((0.3, 0.3), 0.1).tolist() == [0.3]


@pytest.mark.parametrize("types", [1, 3, 5])
def test_the_refined_worst_case_is_real_and_no_sampled_point_is_worse(types):
    rng, space = np.random.default_rng(types), ParameterSpace(rho=(0.1, 0.25))
    model = Model(experiment(types, 60))
    design = random_design(model, rng)
    examined = examine(EventScorer(model, model.experiment.events(design)), space)
    on_grid, refined = examined.worst, examined.refined
    assert refined.phi <= on_grid.phi
    assert refined.phi == pytest.approx(dense.phi(model, design, Grid.at(refined.point)).item(), rel=1e-9)
    assert (refined.point[:3] >= [0.1, 6, 0]).all()
    assert (refined.point[:3] <= [0.25, 9, 2]).all()
    nearby = np.clip(refined.point[1:3] + rng.normal(0, 0.05, (50, 2)), [6, 0], [9, 2])
    shapes = np.vstack([nearby, rng.uniform([6, 0], [9, 2], (100, 2))])
    thetas = np.vstack([refined.point[3:] + rng.normal(0, 0.03, (200, types)), rng.normal(size=(2000, types))])
    assert SlotScorer(model, Grid(np.array([0.1, 0.17, 0.25]), shapes, thetas)).phi(design).min() > refined.phi * (
        1 - 1e-6
    )


@pytest.mark.parametrize("types", [1, 2, 3])
@pytest.mark.parametrize("prior", [Prior(), Prior((2.0, 5.0), (3.0, 1.0), positive=True)])
def test_quadrature_agrees_with_a_dense_midpoint_sum(types, prior):
    rng, model = np.random.default_rng(0), Model(experiment(types, 60))
    design = random_design(model, rng)
    grid, weights = prior.quadrature(ParameterSpace(), types)
    expected = (dense.phi(model, design, grid) * weights).sum()

    middles = (np.arange(30) + 0.5) / 30
    density = np.outer(beta.pdf(middles, *prior.time_to_peak), beta.pdf(middles, *prior.time_to_onset)).ravel()
    shapes = np.array([(6 + 3 * a, 2 * b) for a in middles for b in middles])
    thetas = rng.normal(size=(4000, types))
    phi = SlotScorer(model, Grid(grid.rhos, shapes, np.abs(thetas) if prior.positive else thetas)).phi(design)
    assert expected == pytest.approx(np.average(phi.mean(axis=1), weights=density), rel=3e-3)
