"""The lines and answers of `schur`, against dense algebra and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordinator.model import build_model
from coordinator.scenario import load
from node_agent.kinds import build_share
from node_agent.node import Node
from node_agent.numerics.views import copied, table, view
from node_agent.rules.schur.groups import Groups
from node_agent.rules.schur.lines import ANSWER, LINE, OFFSET, SLOPES, VALUE, WIDTH
from node_agent.rules.schur.owner import Owner
from tests.support.reference import mean_gains


def dense(groups, rows):
    matrix, partner = np.zeros((len(rows), len(rows))), np.reshape(groups.partner, (-1, WIDTH))
    np.add.at(matrix, (np.arange(len(rows))[:, None], partner), rows)
    return matrix


def make_monotone(groups, random):
    """Gives it unsymmetric rows with a dominant diagonal, and returns them."""
    used, own = np.arange(WIDTH) < np.array(groups.width)[:, None], np.eye(WIDTH)[np.array(groups.own)]
    np.asarray(groups.matrix)[:] = rows = random.uniform(-1, 1, used.shape) * used + (WIDTH + 1) * own
    return rows


def setup(node):
    model = build_model(load("paper", {"algorithm.name": "schur"}))
    return model.setup(model.index[node], model.cold(), mean_gains(model.scenario))


@given(st.lists(st.integers(0, 3), min_size=1, max_size=20), st.integers(0, 1000))
def test_groups_multiply_and_invert_like_the_dense_matrix(peers, seed):
    peers, random = np.array(peers), np.random.default_rng(seed)
    groups = Groups(peers)
    matrix, x = dense(groups, make_monotone(groups, random)), random.normal(size=len(peers))
    assert not matrix[peers[:, None] != peers].any()
    lines = table(len(peers), LINE)
    groups.draw(lines, copied(x), copied(0 * x))
    assert np.array(lines)[:, OFFSET] == pytest.approx(matrix @ x)
    groups.invert()
    assert dense(groups, np.array(groups.matrix)) == pytest.approx(np.linalg.inv(matrix))


def test_an_answer_predicts_how_the_owner_takes_a_change_of_lines():
    share, random = build_share(setup("1")["share"], 0), np.random.default_rng(1)
    ties = np.asarray(share.tie_variable)
    v, lines, answers = np.ones(len(share.shared)), np.zeros((len(ties), LINE)), np.zeros((len(ties), ANSWER))
    owner = Owner(share, v, lines, answers)
    make_monotone(owner.groups, random)
    owner.groups.draw(view(lines), copied(v[ties]), copied(np.where(ties == 2, 2.0, -0.1)))
    for _ in range(3):
        owner.answer(20)
    assert v.min() > 0
    before = answers.copy()
    for holder in set(share.tie_holder.tolist()):
        its = share.tie_holder == holder
        nudge = 1e-5 * random.normal(size=len(ties)) * its
        lines[:, OFFSET] += nudge
        owner.answer(20)
        both = before[:, :LINE] + lines
        predicted = np.linalg.solve(dense(owner.groups, both[:, SLOPES:]), both[:, OFFSET])
        assert v[ties][its] == pytest.approx(predicted[its], abs=1e-9)
        assert np.abs(v[ties] - before[:, VALUE])[its].max() > 1e-8
        lines[:, OFFSET] -= nudge


def test_a_line_that_does_not_fall_is_refused():
    source, receiver = Node(setup("1")), Node(setup("3"))
    body = next(body for peer, _, _, body in receiver.tick(0, None) if peer == source.index)
    rising = np.frombuffer(body).copy()
    rising[SLOPES:LINE] *= -1.0
    source.tick(0, None)
    source.receive(receiver.index, 0, 0, rising.tobytes())
    source.receive(receiver.index, 0, 0, body)
    assert source.counts == {"malformed": 1}
