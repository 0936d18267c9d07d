from html.parser import HTMLParser

import fadenum
from fadenum.digits import percent
from tests.support.studies import line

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
