import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordinator.measurement.fit import distribution, fit_stages


@given(st.lists(st.floats(0, 1e4, allow_subnormal=False), min_size=1, max_size=300), st.integers(1, 50))
def test_a_distribution_keeps_the_mean_and_stays_within_the_samples(samples, most):
    kept = distribution(samples, most)
    assert len(kept) == min(len(samples), most)
    assert np.mean(kept) == pytest.approx(np.mean(samples), rel=1e-3, abs=1e-6)
    assert 0 <= min(kept) <= max(kept) <= 1.001 * max(samples) + 1e-6


def true_ms(first, counts, new_gains):
    costs = [(0.1, 0.5, 0.8), (0.2, 0.0, 0.3), (0.05, 0.0, 0.0)][first:]
    stages = sum(a + b * (n > 0) + c * n for (a, b, c), n in zip(costs, counts, strict=False))
    return stages + 0.4 * (new_gains and not first)


def test_the_costs_of_stages_are_found_though_events_span_several():
    random, steps = np.random.default_rng(1), []
    for _ in range(3000):
        first = int(random.integers(3))
        counts = [*random.integers(4, size=2).tolist(), 0][first : random.integers(first + 1, 4)]
        step = first, counts, bool(random.integers(2))
        steps.append((*step, true_ms(*step) * random.uniform(0.8, 1.2) / 1e3))
    work = fit_stages(steps)
    for step in ((0, [8, 0, 0], True), (0, [0], False), (1, [2], True)):
        assert work.mean_ms(*step) == pytest.approx(true_ms(*step), rel=0.1)
    assert (min(work.spread), np.mean(work.spread), max(work.spread)) == pytest.approx(
        (0.8, 1, 1.2), abs=0.08
    )


def test_a_stage_that_was_never_seen_idle_is_taken_to_be_free_then():
    work = fit_stages([(0, [n], False, (1 + n) / 1e3) for n in (1, 2, 3)])
    assert [work.mean_ms(0, [n], False) for n in (0, 1, 5)] == pytest.approx([0, 2, 6])


def test_stages_that_no_rule_has_are_passed_over():
    assert fit_stages([(2**50, [1], False, 1.0), (-1, [1], False, 1.0), (0, [], False, 1.0)]).stages_ms == ()
