"""The field against finite differences of a Lagrangian that is written out here, term by term."""

from itertools import pairwise

import numpy as np
import pytest

from coordinator.model import build_model
from node_agent.kinds import build_share
from node_agent.numerics.views import copied
from tests.support.matrices import is_price, linearised, whole
from tests.support.networks import mixed, paper
from tests.support.reference import mean_gains

EPSILON, BACKOFF = 0.01, 0.2


def lagrangian(model, y):
    scenario = model.scenario
    links, flows, subbands = scenario.links, scenario.flows, scenario.subbands
    budget = {node.id: node.power for node in scenario.nodes}
    order = sorted(range(len(links)), key=lambda link: model.index[links[link].target])
    values = iter(y)
    power = {(link, n): next(values) for link in order for n in range(subbands)}
    capacity = {(link, n): next(values) for link in order for n in range(subbands)}
    rate = y[model.rates]
    cells = {node: subbands * sum(link.source == node for link in links) for node in budget}
    gain = mean_gains(scenario) * np.array([[budget[k.source] / cells[k.source]] for k in links])

    constraints = []
    for link in order:
        hop = links[link].source, links[link].target
        load = sum(r for r, flow in zip(rate, flows, strict=True) if hop in pairwise(flow.path))
        constraints.append(sum(capacity[link, n] for n in range(subbands)) - load)
    for node in budget:
        incoming = [link for link in order if links[link].target == node]
        for n in range(subbands):
            for bits in range(1, 2 ** len(incoming)):
                subset = [link for bit, link in enumerate(incoming) if bits >> bit & 1]
                snr = sum(gain[link, n] * power[link, n] for link in subset)
                constraints.append(np.log(1 + snr) - sum(capacity[link, n] for link in subset))
    for node in (node for node in budget if cells[node]):
        constraints.append(
            cells[node] - sum(p for (link, _), p in power.items() if links[link].source == node)
        )
    prices = np.delete(y, model.rates)[2 * len(power) :]

    shapes = {"log": lambda r, a: np.log(r), "log1p": lambda r, a: np.log(1 + r)}
    utility = sum(
        flow.weight * shapes.get(flow.utility, lambda r, a: r ** (1 - a) / (1 - a))(r, flow.alpha)
        for r, flow in zip(rate, flows, strict=True)
    ) / np.mean([flow.weight for flow in flows])
    ridge = prices @ prices - sum(v * v for v in (*power.values(), *capacity.values()))
    return utility + prices @ (np.array(constraints) - BACKOFF) + EPSILON / 2 * ridge


def differences(function, y):
    return np.array([(function(y + step) - function(y - step)) / 2e-6 for step in 1e-6 * np.eye(len(y))]).T


@pytest.fixture(params=[paper, mixed])
def point(request):
    scenario = request.param().with_overrides(
        {"algorithm.regularization": EPSILON, "algorithm.backoff": BACKOFF}
    )
    model = build_model(scenario)
    return (
        model,
        whole(model, mean_gains(scenario), BACKOFF),
        np.random.default_rng(5).uniform(0.2, 2.0, model.size),
    )


def test_the_papers_network_has_74_variables_and_13_pairs_of_peers():
    model = build_model(paper())
    assert (model.size, sum(map(len, model.peers))) == (74, 26)


def test_the_field_is_the_gradient_with_the_prices_negated(point):
    model, block, y = point
    gradient = differences(lambda y: lagrangian(model, y), y)
    assert linearised(block, y)[0] == pytest.approx(np.where(is_price(model), -gradient, gradient), abs=1e-6)


def test_the_jacobian_is_the_derivative_of_the_field(point):
    _, block, y = point
    assert linearised(block, y)[1] == pytest.approx(
        differences(lambda y: linearised(block, y)[0], y), abs=1e-6
    )


def test_the_nodes_shares_add_up_to_the_whole_field(point):
    model, block, y = point
    gains, total = mean_gains(model.scenario), np.zeros(len(y))
    for node, part in enumerate(model.parts):
        share = build_share(model.setup(node, y, gains)["share"], node)
        share.set_gains(model.local_gains(gains)[node])
        places = [*part.own, *part.copies]
        total[places] += linearised(share.block, y[places])[0]
        share.evaluate(copied(y[list(part.shared)]))
        total[list(part.shared)] += np.asarray(share.own)
    assert total == pytest.approx(linearised(block, y)[0], abs=1e-12)
