"""The bound is a proof, so it is held against every design of many tiny experiments."""

from dataclasses import fields, replace
from functools import cache
from itertools import islice, product

import dense
import numpy as np
import pytest

from distsearch.errors import InputError
from distsearch.fmri.bound import Certificate, Prover, pool, recheck, tighten, why_no_bound
from distsearch.fmri.bound.certificate import as_quadratic, highest, narrowest_band
from distsearch.fmri.bound.limits import whole_band
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.kernels.slots.quadratic import Quadratic
from distsearch.fmri.kernels.slots.viterbi import empty_trellis, maximise
from distsearch.fmri.model.hrf import responses
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.parameters import Grid, ParameterSpace, unit

SEEDS = range(40)


def all_designs(labels, slots):
    return np.array(list(product(range(labels), repeat=slots)))


def random_setting(seed, slots=None):
    rng = np.random.default_rng(seed)
    types = 1 + seed % 3
    experiment = Experiment(
        tuple("abc"[:types]),
        slots or {1: 10, 2: 6, 3: 5}[types],
        isi=rng.choice([4.0, 5.5, 6.8, 9.3, 16.0, 40.0]),
        tr=rng.choice([0.68, 1.0, 1.7, 2.0, 2.5]),
        durations=tuple(rng.choice([0.0, 0.0, 1.5, 3.7], types)),
        run_offsets=[(0.0,), (0.0, -1.25), (0.4, -7.0, 9.0), (-0.68,)][rng.integers(4)],
        lead_in=rng.choice([0.0, 0.0, 3.4]),
        lead_out=rng.choice([0.0, 5.0, 40.0]),
    )
    drift = Drift(int(rng.integers(3)), rng.choice([None, experiment.seconds * 0.9]))
    contrasts = tuple(map(tuple, rng.normal(size=(rng.integers(1, types + 1), types))))
    model = Model(experiment, drift, contrasts=contrasts if rng.random() < 0.5 else None)
    thetas = rng.normal(size=(rng.integers(1, 4), types))
    thetas[0] *= rng.random() < 0.6
    rhos = rng.choice([-0.2, 0.0, 0.3, 0.6], rng.integers(1, 3), replace=False)
    grid = Grid(rhos, rng.uniform([6, 0], [9, 2], (rng.integers(1, 4), 2)), thetas)
    return model, grid, rng.uniform(0.5, 2, grid.shape) if rng.random() < 0.5 else None


def dense_columns(model, designs, point):
    """Whitened [E, L] with the drift left in: (designs, runs, scans, types + 2)."""
    experiment, theta = model.experiment, unit(point[3:])
    lags = experiment.tr * np.arange(experiment.scans)[:, None, None] - experiment.slot_onsets()
    out = np.zeros((len(designs), experiment.runs, experiment.scans, experiment.types + 2))
    for q, duration in enumerate(experiment.durations):
        seen = (lags > -1e-9) & (lags < 32 + duration + 1e-9)
        pulses = np.zeros((*lags.shape, 3))
        pulses[seen] = responses(model.family, point[None, 1:3], np.maximum(lags[seen], 0), duration)[0]
        columns = np.tensordot(designs == q + 1, model.noise(point[0]).whiten(pulses), (1, 2)).swapaxes(1, 2)
        out[..., q] = columns[..., 0]
        out[..., -2:] += theta[q] * columns[..., 1:]
    return out


def batch_phi(model, designs, point):
    """Phi of many designs at once, for brute force; `solved` holds the winner against dense.phi."""
    columns, basis = dense_columns(model, designs, point), model.drift_basis(model.experiment.scans, point[0])
    columns = (columns - basis @ (basis.T @ columns)).reshape(len(designs), -1, columns.shape[-1])
    types = model.experiment.types
    columns = columns if point[3:].any() else columns[..., :types]
    information = columns.mT @ columns
    spectrum = np.linalg.eigvalsh(information)
    regular = spectrum[:, 0] > 1e-11 * np.maximum(spectrum[:, -1], 1)
    information[~regular] = np.eye(columns.shape[-1])
    contrasts = model.contrast_matrix
    return regular / np.einsum("rq,nqp,rp->n", contrasts, np.linalg.inv(information)[:, :types, :types], contrasts)


def dense_right_side(model, certificate, designs):
    total = 0
    for point, weight, reference, by_amplitude, by_shape, drift in zip(*vars(certificate).values(), strict=True):
        residual = dense_columns(model, designs, point) @ np.vstack([by_amplitude, -by_shape]) - drift
        total += weight / reference * (residual**2).sum(axis=(1, 2, 3))
    return total


def quadratic_values(form, designs):
    slots = np.arange(designs.shape[1])
    total = form.single[slots, designs].sum(axis=1)
    for lag in range(1, min(form.pair.shape[1], len(slots))):
        total += form.pair[form.row[:-lag], lag, designs[:, :-lag], designs[:, lag:]].sum(axis=1)
    return total


@cache
def solved(seed):
    """The bounds of a tiny setting, and its true optimum."""
    model, grid, reference = random_setting(seed)
    designs = all_designs(model.experiment.types + 1, model.experiment.slots)
    values = np.array([batch_phi(model, designs, point) for point in grid.points(np.arange(grid.size))])
    divisor = np.ones(grid.shape) if reference is None else reference
    worst = (values / divisor.reshape(-1, 1)).min(axis=0)
    winner = dense.phi(model, designs[worst.argmax()], grid) / divisor
    assert winner.min() == pytest.approx(worst.max(), rel=1e-4)
    return model, designs, list(islice(tighten(SlotScorer(model, grid), reference), 25)), worst.max()


@pytest.mark.parametrize("seed", SEEDS)
def test_no_design_beats_the_bound(seed):
    model, designs, bounds, optimum = solved(seed)
    values, last = [bound.value for bound in bounds], bounds[-1]
    assert values == sorted(values, reverse=True)
    assert last.value >= optimum > 0
    assert recheck(model, last.certificate) == last.value
    assert last.value == pytest.approx(dense_right_side(model, last.certificate, designs).max(), rel=1e-6)
    assert last.designs.dtype == np.int8
    assert last.designs.shape[1] == model.experiment.slots
    assert set(last.designs.flat) <= set(designs.flat)


def test_the_bound_is_usually_near_the_optimum():
    excess = [bounds[-1].value / optimum - 1 for _, _, bounds, optimum in map(solved, SEEDS)]
    assert np.median(excess) < 0.02
    assert min(excess) < 1e-3


@pytest.mark.parametrize("seed", range(60))
def test_the_quadratic_is_the_dense_sum_of_squares(seed):
    """With enough slots for rows to repeat and for the band to cut pairs off."""
    model, grid, _ = random_setting(seed, slots=45)
    if seed % 10 == 0:  # whole slots fall before the first scan and after the last
        model = replace(model, experiment=replace(model.experiment, run_offsets=(-50.0, 70.0)))
    rng, experiment, count = np.random.default_rng(seed), model.experiment, grid.size
    points, (rows, types) = grid.points(np.arange(count)), model.contrast_matrix.shape
    by_amplitude = rng.normal(size=(count, types, rows))
    by_amplitude /= np.einsum("rq,nqr->n", model.contrast_matrix, by_amplitude)[:, None, None]
    bases = [model.drift_basis(model.experiment.scans, rho) for rho in points[:, 0]]
    drift = np.array([basis @ rng.normal(size=(experiment.runs, basis.shape[1], rows)) for basis in bases])
    weights, references = rng.dirichlet(np.ones(count)), rng.uniform(1, 2, count)
    certificate = Certificate(points, weights, references, by_amplitude, rng.normal(size=(count, 2, rows)), drift)
    form, constant = as_quadratic(model, certificate, whole_band(experiment))
    designs = rng.integers(0, types + 1, (20, experiment.slots))
    expected = dense_right_side(model, certificate, designs)
    np.testing.assert_allclose(quadratic_values(form, designs) + constant, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("labels", "slots", "band"),
    [(2, 1, 1), (2, 12, 1), (2, 3, 6), (2, 14, 4), (2, 15, 12), (3, 9, 2), (3, 10, 8), (4, 8, 6), (7, 6, 4)],
)
def test_the_dynamic_program_equals_brute_force(labels, slots, band):
    rng, designs = np.random.default_rng(slots), all_designs(labels, slots)
    for _ in range(4):
        single, pair = rng.normal(size=(slots, labels)), rng.normal(size=(3, band + 1, labels, labels))
        single[:, 0] = pair[:, :, 0] = pair[..., 0] = 0
        unused = np.zeros((1, 1, 1, 1))
        form = Quadratic(rng.integers(0, 3, slots), np.arange(3), single, pair, unused, unused[0])
        design, values = np.empty(slots, np.int8), quadratic_values(form, designs)
        assert maximise(form, empty_trellis(form), design) == pytest.approx(values.max(), abs=1e-12)
        assert design.tolist() == designs[values.argmax()].tolist()


def paper_model(types, slots=255, isi=4.0, **options):
    return Model(Experiment(tuple("abcdefgh"[:types]), slots, isi, 2.0, (0.0,) * types), **options)


@pytest.mark.parametrize(("types", "slots", "published"), [(1, 255, 75.67), (2, 242, 25.67), (3, 255, 14.41)])
def test_the_papers_designs_lie_just_below_the_bound(types, slots, published):
    *_, bound = tighten(SlotScorer(paper_model(types, slots), ParameterSpace().fine_grid(types)))
    assert published < bound.value < 1.026 * published


@pytest.fixture(scope="module")
def proven():
    scorer = SlotScorer(
        paper_model(2, 40, isi=8.0), ParameterSpace(rho=(0.1, 0.4)).grid(0.5, np.array([[1.0, 1], [1, -1]]))
    )
    *_, bound = tighten(scorer)
    return scorer, bound


def test_tightening_is_repeatable(proven):
    scorer, bound = proven
    *_, again = tighten(scorer)
    assert again.value == bound.value
    assert np.array_equal(again.designs, bound.designs)


def test_a_thinned_grid_keeps_each_points_own_reference(proven, monkeypatch):
    scorer, _ = proven
    grid = scorer.grid
    monkeypatch.setattr(pool, "MOST_POINTS", 40)
    slopes = np.array([1, 0.1, 0.2, 0.3, 0.05])
    reference = (grid.points(np.arange(grid.size)) @ slopes).reshape(grid.shape)
    assert pool.thinned(scorer, reference)[0].grid.size <= 40
    *_, bound = tighten(scorer, reference)
    np.testing.assert_allclose(bound.certificate.references, bound.certificate.points @ slopes)


@pytest.mark.parametrize(
    ("name", "change", "complaint"),
    [
        ("weights", lambda w: w * 0.99, "sum to 1"),
        ("weights", lambda w: w + np.r_[2, -2, np.zeros(len(w) - 2)], "none negative"),
        ("amplitude_multipliers", lambda n: n * 0.99, "trace 1"),
        ("references", lambda r: -r, "positive"),
        ("points", lambda p: p + 1, "rho"),
        ("shape_multipliers", lambda b: b * 1e200, "no finite value"),
        *[(field.name, lambda a: a[1:], "shape") for field in fields(Certificate)],
        *[(field.name, lambda a: a * np.nan, "finite") for field in fields(Certificate)],
    ],
)
def test_a_broken_certificate_is_rejected(proven, name, change, complaint):
    scorer, bound = proven
    with pytest.raises(InputError, match=complaint):
        recheck(scorer.model, replace(bound.certificate, **{name: change(getattr(bound.certificate, name))}))


@pytest.mark.parametrize("name", ["shape_multipliers", "drift_series"])
def test_altered_multipliers_prove_less(proven, name):
    scorer, bound = proven
    altered = replace(bound.certificate, **{name: getattr(bound.certificate, name) * 0.5})
    assert recheck(scorer.model, altered) > bound.value * 1.001


def test_a_certificate_holds_in_any_drift_basis(proven, monkeypatch):
    scorer, bound = proven
    rotation, usual = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0], Model.drift_basis
    monkeypatch.setattr(Model, "drift_basis", lambda model, scans, rho: usual(model, scans, rho) @ rotation)
    assert recheck(scorer.model, bound.certificate) == pytest.approx(bound.value, rel=1e-10)


def test_where_there_is_no_bound_the_reason_is_given(proven):
    assert why_no_bound(Model(Experiment(("a",), 132, 2.5, 2.5, (0.0,), (0.0, -1.25)))) is None
    assert "D-optimality" in why_no_bound(paper_model(1, optimality="D"))
    assert "9^8" in why_no_bound(paper_model(8))
    assert "4^3400" in why_no_bound(paper_model(3, 20_000, isi=0.01))
    assert not list(tighten(SlotScorer(paper_model(3, isi=2.0), Grid.at(np.array([0.3, 6, 0, 1, 0, 0])))))
    with pytest.raises(InputError, match="no bound"):
        recheck(paper_model(8), proven[1].certificate)


def test_nothing_is_yielded_without_a_regular_design():
    assert not list(tighten(SlotScorer(paper_model(3, slots=2), ParameterSpace().grid(1.0, np.eye(3)))))


def test_a_reference_must_be_positive(proven):
    with pytest.raises(ValueError, match="positive"):
        next(tighten(proven[0], np.zeros(proven[0].grid.shape)))


@pytest.mark.parametrize("seed", SEEDS[:18])
def test_no_design_passes_a_ceiling(seed):
    model, grid, _ = random_setting(seed)
    designs, point = all_designs(model.regressors + 1, model.experiment.slots), grid.points(grid.size - 1)
    values, prover = batch_phi(model, designs, point), Prover(model)
    # A middling start, so that a ceiling that only echoed it would be far too low.
    ceilings = list(islice(prover.descend(point, designs[np.abs(values - values.max() / 2).argmin()]), 12))
    assert ceilings[-1].value >= values.max()
    if values.max():
        assert ceilings[-1].value < 4 * values.max()
        assert prover.recheck(point, ceilings[-1].band, ceilings[-1].multipliers) == ceilings[-1].value


@pytest.mark.parametrize("seed", range(6))
def test_a_narrower_band_still_bounds_a_quadratic_within_its_stated_loss(seed):
    rng, slots = np.random.default_rng(seed), np.arange(7)
    single, pair = rng.normal(size=(7, 3)), rng.normal(size=(7, 6, 3, 3)) / 3.0 ** np.arange(6)[:, None, None]
    single[:, 0] = pair[:, :, 0] = pair[:, :, :, 0] = 0
    form = Quadratic(slots, slots, single, pair, np.zeros((2, 1, 3, 8)), np.zeros((1, 3, 8)))
    largest = quadratic_values(form, all_designs(3, 7)).max()
    for loss, band in ((0.0, 5), (1e3, 1)):
        assert narrowest_band(form, loss) == band
    for loss in (0.0, 0.1, 0.5, 2.0, 20.0):
        assert largest <= highest(form, 0.0, narrowest_band(form, loss))[0] <= largest + loss + 1e-6
