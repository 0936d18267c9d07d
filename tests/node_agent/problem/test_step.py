"""The projected Newton step, against the conditions that define it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.model.optimum.sparse import Sparse
from node_agent.numerics.bordered import BORDER, Bordered
from node_agent.numerics.elimination import Elimination
from node_agent.numerics.entries import Entries
from node_agent.numerics.interior import from_inside
from node_agent.numerics.library import Condensed, Coordinates, Dense
from node_agent.numerics.matrix import Matrix
from node_agent.numerics.newton import Newton
from node_agent.numerics.views import copied, flags, table, vector
from node_agent.radio.flows import Rate


def saddle(seed, primal, prices):
    random = np.random.default_rng(seed)
    root = random.normal(size=(primal, primal // 2))
    g = random.integers(-1, 2, (prices, primal)).astype(float)
    matrix = np.block([[root @ root.T, -g.T], [g, np.zeros((prices, prices))]]) + 1e-3 * np.eye(
        primal + prices
    )
    y = random.uniform(0, 2, len(matrix)) * random.integers(0, 2, len(matrix))
    return matrix, random.normal(size=len(y)), y, y / 4 * random.integers(0, 2, len(y))


def entries_of(matrix):
    entries = Entries()
    entries.extend(*matrix.nonzero(), matrix[matrix.nonzero()])
    return entries


def loaded(matrix, primal, units=None):
    """With `units`, a size and a force for each variable, the steps are relative."""
    size = len(matrix)
    newton = Newton(Matrix(np.arange(size) >= primal, None), flags(np.ones(size)), units is not None)
    newton.entries = entries_of(matrix)
    if units is not None:
        np.asarray(newton.scales.size)[:], np.asarray(newton.scales.force)[:] = units
    newton.load()
    return newton


def step(newton, field, y, floor):
    following = vector(len(y))
    newton.step(copied(field), copied(y), copied(floor), following)
    return np.array(following)


def violation(matrix, field, y, floor, following):
    assert (following >= floor).all()
    return np.abs(np.minimum(following - floor, matrix @ (following - y) - field)).max()


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 60), st.booleans())
def test_the_step_is_feasible_and_complementary(seed, primal, prices, relative):
    matrix, *problem = saddle(seed, primal, prices)
    units = 10 ** np.random.default_rng(seed).uniform(-2, 2, (2, len(matrix))) if relative else None
    newton = loaded(matrix, primal, units)
    assert violation(matrix, *problem, step(newton, *problem)) < 1e-7
    if not relative:
        assert violation(matrix, *problem, from_inside(newton.matrix, *map(copied, problem))[0]) < 1e-6


@pytest.mark.parametrize("prices", [200, 500])
def test_a_step_that_needs_too_many_pivots_is_found_from_inside(prices):
    matrix, *problem = saddle(1, 30, prices)
    newton = loaded(matrix, 30)
    assert not newton.pivot(*map(copied, problem), vector(len(matrix)))
    assert violation(matrix, *problem, step(newton, *problem)) < 1e-7


def test_with_a_diagonal_matrix_it_is_the_papers_clipped_step():
    random = np.random.default_rng(1)
    diagonal, field, y = random.uniform(0.5, 2, 9), random.normal(size=9), random.uniform(0, 1, 9)
    following = step(loaded(np.diag(diagonal), 9), field, y, np.zeros(9))
    assert following == pytest.approx(np.maximum(y + field / diagonal, 0))


def test_a_singular_matrix_gives_no_number_unless_relative_damping_mends_it():
    matrix, problem = np.array([[1.0, 2.0], [2.0, 4.0]]), (np.array([1.0, 0.0]), np.ones(2), np.zeros(2))
    assert np.isnan(step(loaded(matrix, 2), *problem)).all()
    assert np.isfinite(step(loaded(matrix, 2, np.ones((2, 2))), *problem)).all()


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 40), st.floats(0.0, 1.0))
def test_elimination_solves_like_lapack_whatever_came_before(seed, size, density):
    random, elimination = np.random.default_rng(seed), Elimination(size, size)
    for singular in (False, True, False):
        # Whole numbers cancel exactly, and a permuted diagonal leaves zeros on the real one.
        matrix = random.integers(-1, 2, (size, size)) * (random.random((size, size)) < density) * 1.0
        free, rhs, found = random.random(size) < 0.8, random.normal(size=size), vector(size, 7.0)
        chosen = np.flatnonzero(free)
        matrix[chosen, random.permutation(chosen)] = size + 1.0
        matrix[:, chosen[:1]] *= not singular
        elimination.factorise(entries_of(matrix), flags(free), size)
        elimination.solve(copied(rhs), found)
        expected = np.full(size, 7.0)
        expected[free] = np.nan if singular else np.linalg.solve(matrix[np.ix_(free, free)], rhs[free])
        assert np.array(found) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("kind", [Dense, Condensed, Sparse, lambda matrix: Bordered(matrix, matrix.groups)])
def test_each_factorisation_of_a_large_matrix_solves_like_lapack(kind):
    random, groups = np.random.default_rng(2), np.append(np.arange(20) % 4, [BORDER] * 5)
    partner, separate = random.integers(20, 25, 20), np.arange(25) // 4 == 2
    places = (groups[:, None] == groups) | np.eye(25, dtype=bool)
    places[np.arange(20), partner] = places[partner, np.arange(20)] = True
    matrix = random.normal(size=(25, 25)) * places + 9 * np.eye(25)
    factors = kind(Coordinates(*matrix.nonzero(), matrix[matrix.nonzero()], groups, separate))
    for _ in range(5):
        free = (random.random(25) < 0.7) | (groups == BORDER)
        factors.factorise(free)
        rhs = random.normal(size=(free.sum(), 3))
        assert factors.solve(rhs) == pytest.approx(np.linalg.solve(matrix[np.ix_(free, free)], rhs))


@pytest.mark.parametrize("prices", [20, 700])
def test_the_compliance_is_a_corner_of_the_inverse(prices):
    size = prices + 6
    order = np.r_[0:3, 6:size, 3:6]  # copies come after the prices
    matrix, free = saddle(3, 6, prices)[0][np.ix_(order, order)], np.arange(size) % 3 != 1
    units, found = np.random.default_rng(1).uniform(0.1, 10, (2, size)), table(3, 3)
    newton = Newton(Matrix(order >= 6, None), flags(np.ones(size)), True)
    newton.entries = entries_of(matrix)
    np.asarray(newton.scales.size)[:], np.asarray(newton.scales.force)[:] = units
    newton.load()
    newton.compliance(copied(free), 3, found)
    free[-3:] = True
    assert np.array(found) == pytest.approx(np.linalg.inv(matrix[np.ix_(free, free)])[-3:, -3:])


@given(
    st.sampled_from([(1.0, 1.0), (0.0, 1.0), (0.0, 0.5), (0.0, 3.0)]),
    st.floats(-1e3, 1e3),
    st.sampled_from([0.0, 1e-3, 1.0, 1e4]),
    st.floats(1e-3, 50),
)
def test_a_source_finds_the_rate_at_which_its_field_is_zero(shape, offset, slope, start):
    rate = Rate(2.0, *shape, cap=60.0)
    r = rate.respond(offset, slope, start)
    field = rate.own(r) + offset - slope * r
    at_bound = (r == 0 and field <= 0) or (r == pytest.approx(60) and field >= 0)
    assert at_bound or abs(field) <= 1e-9 * (1 + abs(offset))
