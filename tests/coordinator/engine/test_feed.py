"""What the nodes are told: estimated gains, and whether their links lost data."""

import numpy as np
import pytest

from coordinator.engine import inline
from coordinator.engine.feed import Feed
from coordinator.engine.reception import Reception
from coordinator.model import build_model
from coordinator.record import Recorder
from fadenum.runs import measure
from tests.support.networks import paper, star
from tests.support.studies import relay


def test_the_nodes_get_an_error_that_is_normal_in_db_and_the_record_gets_none(tmp_path):
    scenario = paper(channel__estimation_error_db=2, run__slots=500)
    model = build_model(scenario)
    feed, errors = Feed(model, recorder := Recorder(tmp_path / "record", model)), []
    for slot in range(500):
        feed.move_to(slot)
        errors.append(
            10 * np.log10(np.concatenate(feed.local) / np.concatenate(model.local_gains(feed.gains)))
        )
    recorder.close(None)
    errors = np.array(errors)
    assert abs(errors.mean()) < 0.07 and errors.std() == pytest.approx(2, rel=0.03)
    assert (abs(errors) > 3.92).mean() == pytest.approx(0.05, abs=0.01)
    correlations = np.corrcoef(np.hstack([errors[1:], errors[:-1]]).T)
    assert abs(correlations - np.eye(32)).max() < 0.2
    exact, noisy = (measure(relay(channel__estimation_error_db=error)) for error in (0, 2))
    assert np.array_equal(exact.gain, noisy.gain) and np.array_equal(exact.optimal_rate, noisy.optimal_rate)
    assert noisy.summary["efficiency"] < exact.summary["efficiency"]


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_receiver_hears_of_just_the_outage_that_its_flows_had(monkeypatch, loss):
    feeds = []
    monkeypatch.setattr(inline, "Feed", lambda *arguments: feeds.append(Feed(*arguments)) or feeds[0])
    settings = {
        "channel": {"model": "clarke", "doppler_hz": 4},
        "algorithm": {"name": "schur", "outage_target": 0.3},
        "run": {"slots": 120, "update_period": 3},
        "impairment.loss": loss,
        "flows.f1.active": [[0.3, 0.9]],
    }
    result = measure(star(3).with_overrides(settings))
    known = slice(114)  # the last tick told of the period before the last
    cut = result.delivered_rate[known] < 0.99 * result.rate[known]
    faded, stale, exposed = 3 * feeds[0].reception.totals[result.model.index["hub"]]
    assert faded > 0 and (stale > 0) == (loss > 0)
    assert (faded + stale, exposed) == pytest.approx((cut.sum(), 2 * 114 + 60))


def test_the_flows_of_a_lost_node_move_no_margin():
    model = build_model(relay(algorithm__outage_target=0.1))
    reception, y = Reception(model), model.cold()
    reception.channel(0, np.full((3, 2, 1), 1e-3))
    reception.receipt(0, 1, 1)  # node 1 has had no offer, so its link's failures count as stale
    for node, places in enumerate(model.owned):
        reception.report(node, 0, y[places])
    reception.advance(1)
    assert reception.totals[1:].tolist() == [[1, 0, 0.5], [0, 2, 1.5]]
    reception.lose(0)
    reception.advance(2)
    assert reception.totals[1:].tolist() == [[1, 0, 0.5], [0, 3, 2.5]]
