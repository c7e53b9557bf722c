"""The bound is a proof, so it is held against every design of many tiny experiments."""

from dataclasses import replace
from functools import cache
from itertools import islice, permutations, product

import dense
import numpy as np
import pytest

from distsearch.errors import InputError
from distsearch.fmri.bound import (
    Certificate,
    Prover,
    Scope,
    limits,
    pool,
    recheck,
    tighten,
    why_no_bound,
    why_no_ceilings,
)
from distsearch.fmri.bound.certificate import as_quadratic, highest, narrowest_band
from distsearch.fmri.bound.patterns import count_patterns, list_patterns, maximise_over_patterns
from distsearch.fmri.bound.relabelling import whole_orbits
from distsearch.fmri.bound.tail import add_tail
from distsearch.fmri.designs.slots.constraints import Constraints
from distsearch.fmri.designs.slots.experiment import Experiment
from distsearch.fmri.designs.slots.scorer import SlotScorer
from distsearch.fmri.kernels.slots.quadratic import Quadratic
from distsearch.fmri.kernels.slots.viterbi import empty_trellis, maximise
from distsearch.fmri.model.hrf import responses
from distsearch.fmri.model.model import Model
from distsearch.fmri.model.noise import Drift
from distsearch.fmri.model.parameters import Grid, ParameterSpace, corners, hemisphere, unit

SEEDS = range(40)
MULTIPLIERS = "points", "weights", "references", "amplitude_multipliers", "shape_multipliers", "drift_series"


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
    covariance = contrasts @ np.linalg.inv(information)[:, :types, :types] @ contrasts.T
    if model.optimality == "D":
        return regular / np.linalg.det(covariance) ** (1 / len(contrasts))
    return regular / np.trace(covariance, axis1=1, axis2=2)


def dense_right_side(model, certificate, designs):
    total, parts = 0, [getattr(certificate, name) for name in MULTIPLIERS]
    for point, weight, reference, by_amplitude, by_shape, drift in zip(*parts, strict=True):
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
    return model, designs, list(islice(tighten(model, Scope.of(grid, reference)), 25)), worst.max()


@pytest.mark.parametrize("seed", SEEDS)
def test_no_design_beats_the_bound(seed):
    model, designs, bounds, optimum = solved(seed)
    values, last = [bound.value for bound in bounds], bounds[-1]
    assert values == sorted(values, reverse=True)
    assert last.value >= optimum > 0
    assert recheck(model, last.certificate) == last.value
    if not last.certificate.is_averaged:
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
    form, constant = as_quadratic(model, certificate)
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


@pytest.mark.parametrize(
    ("types", "slots", "found", "released"), [(1, 255, 77.5, 77.55), (2, 242, 26.12, 26.17), (3, 255, 14.58, 14.62)]
)
def test_the_papers_bounds_are_as_tight_as_they_were(types, slots, found, released):
    model = paper_model(types, slots)
    *_, bound = tighten(model, Scope.of(ParameterSpace().fine_grid(types)).with_equal_amplitudes(model))
    assert found < bound.value < released
    assert SlotScorer(model, ParameterSpace().fine_grid(types)).phi(bound.designs[0]).min() > 0.86 * bound.value


@pytest.fixture(scope="module")
def proven():
    scorer = SlotScorer(
        paper_model(2, 40, isi=8.0), ParameterSpace(rho=(0.1, 0.4)).grid(0.5, np.array([[1.0, 1], [1, -1]]))
    )
    *_, bound = tighten(scorer.model, Scope.of(scorer.grid))
    return scorer, bound


def test_tightening_is_repeatable(proven):
    scorer, bound = proven
    *_, again = tighten(scorer.model, Scope.of(scorer.grid))
    assert again.value == bound.value
    assert np.array_equal(again.designs, bound.designs)


def test_a_thinned_grid_keeps_each_points_own_reference(proven, monkeypatch):
    scorer, _ = proven
    grid = scorer.grid
    monkeypatch.setattr(pool, "MOST_POINTS", 40)
    slopes = np.array([1, 0.1, 0.2, 0.3, 0.05])
    reference = (grid.points(np.arange(grid.size)) @ slopes).reshape(grid.shape)
    assert pool.thinned(scorer, reference)[0].grid.size <= 40
    *_, bound = tighten(scorer.model, Scope.of(grid, reference))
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
        *[(name, lambda a: a[1:], "shape") for name in (*MULTIPLIERS, "averaged")],
        *[(name, lambda a: a * np.nan, "finite") for name in MULTIPLIERS],
        ("band", lambda _: 0, "band must be"),
        ("band", lambda _: 99, "band must be"),
        ("count_multipliers", lambda _: np.ones(2), "counts has shape"),
        ("tail_scores", lambda _: np.ones((2, 3)), "tail_weights has shape"),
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
    assert why_no_bound(paper_model(8, isi=1.0, optimality="D")) is None
    assert why_no_bound(paper_model(1, isi=0.5)) is None
    assert "0.01 s apart" in why_no_bound(paper_model(3, 20_000, isi=0.01))
    assert "9^8" in why_no_ceilings(paper_model(8))
    assert why_no_ceilings(paper_model(4, optimality="D")) is None
    assert not list(tighten(paper_model(3, isi=0.5), Scope.of(Grid.at(np.array([0.3, 6, 0, 1, 0, 0])))))
    with pytest.raises(InputError, match="no bound"):
        recheck(paper_model(3, isi=0.5), proven[1].certificate)


def test_nothing_is_yielded_without_a_regular_design():
    assert not list(tighten(paper_model(3, slots=2), Scope.of(ParameterSpace().grid(1.0, np.eye(3)))))


def test_a_reference_must_be_positive(proven):
    with pytest.raises(ValueError, match="positive"):
        Scope.of(proven[0].grid, np.zeros(proven[0].grid.shape))


@pytest.mark.parametrize("seed", SEEDS[:21])
def test_no_design_passes_a_ceiling(seed):
    model, grid, _ = random_setting(seed)
    model = replace(model, optimality="D" if seed >= 12 else "A")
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


def small_model(types, isi=5.0, slots=None, **options):
    slots = slots or {1: 11, 2: 7, 3: 6, 4: 5}[types]
    return Model(Experiment(tuple("abcd"[:types]), slots, isi, 2.5, (0.0,) * types, lead_out=15.0), Drift(1), **options)


def orbit(*theta):
    return np.array(sorted(set(permutations(theta))), dtype=float)


def exhaustive_optimum(model, scope):
    experiment, grid = model.experiment, scope.grid
    designs = all_designs(experiment.types + 1, experiment.slots)
    if scope.constraints.counts:
        counts = (designs[..., None] == np.arange(1, experiment.types + 1)).sum(axis=1)
        designs = designs[(counts == scope.constraints.counts).all(axis=1)]
    designs = designs[[not scope.constraints.broken_by(experiment.events(each)[0]) for each in designs]]
    values = np.array([batch_phi(model, designs, point) for point in grid.points(np.arange(grid.size))])
    return (values / scope.reference.reshape(-1, 1)).min(axis=0).max()


def scope_at(thetas, reference=None, **constraints):
    grid = Grid(np.array([0.3]), np.array([[6.0, 1.0]]), np.array(thetas, dtype=float))
    return Scope.of(grid, reference and [reference], Constraints(**constraints))


def checked_bound(model, scope):
    *_, bound = islice(tighten(model, scope), 12)
    assert recheck(model, bound.certificate) == pytest.approx(bound.value, rel=1e-12)
    assert scope.overreach(model.experiment, bound.certificate) is None
    return bound


DIFFERENCES = ((1, -1, 0), (1, 0, -1), (0, 1, -1))
ONE_LONGER = Experiment(("a", "b"), 7, 5.0, 2.5, (0.0, 6.0), lead_out=15.0)
# Each kind of bound: its model, its scope, and whether it may average over relabellings.
KINDS = {
    "patterns": (small_model(3), scope_at([[1, 1, 1], *orbit(1, -1, 0)[:3]]), True),
    "patterns of four": (small_model(4), scope_at([[0, 0, 0, 0], [1, 1, 1, 1]]), True),
    "differences": (small_model(3, contrasts=DIFFERENCES), scope_at([[1, 1, 1]]), True),
    "unequal references": (small_model(2), scope_at([[1, 0], [0, 1], [1, 1]], [1.0, 0.3, 0.5]), False),
    "one direction of an orbit": (small_model(2), scope_at([[1, 0]]), False),
    "two of three": (small_model(3), scope_at([[1, 0, 0], [0, 1, 0]]), False),
    "one contrast": (small_model(2, contrasts=((1, 0),)), scope_at([[1, 1]]), False),
    "unequal durations": (Model(ONE_LONGER, Drift(1)), scope_at([[1, 1]], allow_overlap=True), False),
    "D": (small_model(2, optimality="D"), scope_at([[1, 0.3], [0, 0]]), False),
    "D by patterns": (small_model(3, optimality="D"), scope_at([[1, 1, 1]]), True),
    "D of differences": (small_model(3, optimality="D", contrasts=DIFFERENCES[:2]), scope_at([[1, 1, 1]]), True),
    "D of any contrasts": (
        small_model(3, optimality="D", contrasts=((2, 1, 0), (0, 0, 1))),
        scope_at([[1, 1, 1]]),
        False,
    ),
    "counts": (small_model(1), scope_at([[1]], counts=(2,)), False),
    "equal counts": (small_model(3), scope_at([[1, 1, 1]], counts=(2, 2, 2)), True),
    "unequal counts": (small_model(2, optimality="D"), scope_at([[1, 1]], counts=(1, 4)), False),
    "gaps": (small_model(1), scope_at([[0]], min_gap=15.0), False),
    "gaps after one condition": (Model(ONE_LONGER, Drift(1)), scope_at([[0, 0]]), False),
    "gaps by patterns": (small_model(3), scope_at([[0, 0, 0]], min_gap=10.0, counts=(1, 1, 1)), True),
}


@cache
def optimum_of(kind):
    return exhaustive_optimum(*KINDS[kind][:2])


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_bound_lies_above_the_exhaustive_optimum(kind):
    model, scope, averages = KINDS[kind]
    bound = checked_bound(model, scope)
    assert bound.certificate.is_averaged == averages
    assert 0 < optimum_of(kind) <= bound.value < 2 * optimum_of(kind)


@pytest.mark.parametrize("kind", KINDS)
def test_so_does_each_with_a_narrow_band(kind, monkeypatch):
    monkeypatch.setattr(limits, "MOST_MEGABYTES", 3e-4)
    monkeypatch.setattr("distsearch.fmri.bound.column_generation.MOST_PASSES", 4)
    model, scope, _ = KINDS[kind]
    bound = checked_bound(model, scope)
    assert bound.certificate.band < limits.whole_band(model.experiment)
    assert bound.certificate.tail_weights.any()
    assert optimum_of(kind) <= bound.value


@pytest.mark.parametrize("kind", ["counts", "equal counts", "unequal counts", "gaps"])
def test_a_bound_heeds_the_constraints_and_holds_only_under_them(kind):
    model, scope, _ = KINDS[kind]
    free, bound = replace(scope, constraints=Constraints()), checked_bound(model, scope)
    assert bound.value < 0.99 * checked_bound(model, free).value
    assert kind.split()[-1] in free.overreach(model.experiment, bound.certificate)


def test_a_proof_that_averages_where_it_may_not_is_false_and_is_refused():
    model, alone = Model(Experiment(("a", "b"), 8, 8.0, 2.0, (0.0, 0.0))), scope_at([[1, 0]])
    averaged = checked_bound(model, scope_at([[1, 0], [0, 1]]))
    assert averaged.value < exhaustive_optimum(model, alone)
    assert "averages" in alone.overreach(model.experiment, averaged.certificate)
    smaller_elsewhere = scope_at([[1, 0], [0, 1]], [1.0, 0.5])
    assert "references" in smaller_elsewhere.overreach(model.experiment, averaged.certificate)
    with pytest.raises(InputError, match="not interchangeable"):
        recheck(replace(model, experiment=replace(model.experiment, durations=(0.0, 1.0))), averaged.certificate)


def test_a_trace_of_one_proves_nothing_of_a_determinant():
    model, scope, _ = KINDS["D"]
    with pytest.raises(InputError, match="determinant"):
        recheck(model, checked_bound(replace(model, optimality="A"), scope).certificate)


def test_an_averaged_quadratic_is_the_mean_over_relabelled_designs():
    model, scope, _ = KINDS["patterns"]
    certificate, rng = checked_bound(model, scope).certificate, np.random.default_rng(0)
    designs = rng.integers(0, 4, (10, 6))
    relabelled = [np.array([0, *order])[designs] for order in permutations((1, 2, 3))]
    form, constant = as_quadratic(model, certificate)
    expected = np.mean([dense_right_side(model, certificate, each) for each in relabelled], axis=0)
    np.testing.assert_allclose(quadratic_values(form, designs) + constant, expected, rtol=1e-8)


def test_an_orbit_is_whole_only_with_every_relabelling_up_to_sign():
    thetas = np.array([[0, 0, 0], [2, 2, 2], [1, -1, 0], [-1, 0, 1], [0, 1, -1], [1, 0, 0], [-1, 0, 0], [0, 1, 0.0]])
    assert whole_orbits(thetas) == [[0], [1], [2, 3, 4]]
    assert sorted(map(len, whole_orbits(corners(6)))) == [1, 6, 10, 15]
    assert sum(map(len, whole_orbits(hemisphere(2, 0.05)))) == 20


def test_only_a_large_problem_leaves_the_grid_for_equal_amplitudes():
    scope = Scope.of(ParameterSpace().grid(1.0, hemisphere(3, 0.05)))
    assert scope.with_equal_amplitudes(small_model(3)) is scope
    assert scope.with_equal_amplitudes(paper_model(3, contrasts=DIFFERENCES[:1])) is scope
    assert np.ptp(scope.with_equal_amplitudes(paper_model(3)).grid.thetas[-1]) == 0


def random_form(rng, labels, slots, band):
    single, pair = rng.normal(size=(slots, labels)), rng.normal(size=(slots, band + 1, labels, labels))
    single[:, 0] = pair[:, :, 0] = pair[..., 0] = 0
    return Quadratic(np.arange(slots), np.arange(slots), single, pair, np.zeros((1, 1, 1, 1)), np.zeros((1, 1, 1)))


@pytest.mark.parametrize(("types", "slots", "band"), [(3, 8, 1), (3, 8, 5), (3, 4, 6), (4, 7, 3), (5, 6, 5), (7, 5, 2)])
def test_the_program_over_patterns_equals_brute_force(types, slots, band):
    rng, designs = np.random.default_rng(band), all_designs(types + 1, slots)
    assert len(list_patterns(types, band).sources) == count_patterns(types, band + 1)
    for _ in range(4):
        form = random_form(rng, types + 1, slots, band)
        assert maximise_over_patterns(form)[0] >= quadratic_values(form, designs).max()
        form.single[:, 1:] = form.single[:, 1:2] + 1
        form.pair[:, :, 1:, 1:] = np.where(np.eye(types), form.pair[:, :, 1:2, 1:2], form.pair[:, :, 1:2, 2:3])
        value, design = maximise_over_patterns(form)
        assert value == pytest.approx(quadratic_values(form, designs).max(), abs=1e-12)
        assert value == pytest.approx(quadratic_values(form, design[None])[0], abs=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_a_tail_is_the_toeplitz_form_and_no_weights_make_it_negative(seed):
    rng, slots, designs = np.random.default_rng(seed), 7, all_designs(3, 7)
    scores, weights = rng.normal(size=(2, 3)), rng.normal(size=(2, 3 + seed))
    for lift in (0.0, 50.0):  # the second makes every spectrum positive, so that nothing is mended
        weights[:, 0] += lift
        form = random_form(rng, 3, slots, weights.shape[1] - 1)
        before = quadratic_values(form, designs)
        added = add_tail(form, scores, weights) + quadratic_values(form, designs) - before
        assert added.min() > -1e-9
    series = scores[:, designs]
    lags = range(min(weights.shape[1], slots))
    expected = sum(weights[:, lag] @ (series[..., lag:] * series[..., : slots - lag]).sum(axis=2) for lag in lags)
    np.testing.assert_allclose(added, expected, rtol=1e-9)
