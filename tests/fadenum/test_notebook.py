import signal
from html.parser import HTMLParser

import pytest

import fadenum
from fadenum.digits import percent
from tests.support.studies import line, relay

MARKUP = "<script>alert(1)</script>"


class Shown(HTMLParser):
    def __init__(self, thing):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(thing._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_a_result_shows_its_metrics_and_keeps_ids_as_text(tmp_path):
    result = fadenum.run(line("abc", [MARKUP, "&amp;"], name=MARKUP, channel={"sojourn_slots": 5}))
    shown = Shown(result)
    assert "img" in shown.tags and "script" not in shown.tags
    assert shown.text.count(MARKUP) == 2 and "&amp;" in shown.text
    assert percent(result.summary["efficiency"]) in shown.text


def test_a_sweep_shows_a_row_for_each_point(pool):
    shown = Shown(fadenum.sweep(line("ab"), {"name": [MARKUP, "plain"]}, seeds=2))
    assert "script" not in shown.tags and MARKUP in shown.text and "plain" in shown.text


@pytest.mark.parametrize("keep", [True, False])
def test_an_interrupt_stops_a_loop_of_runs_and_keeps_the_record(tmp_path, monkeypatch, keep):
    class Interrupts(fadenum.Rule):
        name, steps = "interrupts", 0

        def step(self, local):
            Interrupts.steps += 1
            if Interrupts.steps == 14:  # in the fifth update of three nodes
                signal.raise_signal(signal.SIGINT)
            return local.y

    monkeypatch.setattr("fadenum.pages.run.write_run_report", lambda result: None)
    with pytest.raises(KeyboardInterrupt, match="stopped after 5 slots") as stop:
        for seed in range(3):
            scenario = relay(algorithm__name="interrupts", run__seed=seed)
            fadenum.run(scenario, tmp_path / str(seed) if keep else None)
    kept = fadenum.open_run(tmp_path / "0") if keep else stop.value.result
    assert (kept.summary["status"], len(kept.rate), Interrupts.steps) == ("interrupted", 5, 15)
