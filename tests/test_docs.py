"""Keeps the reference pages in step with the code."""

import re

import pytest

from coordinator.reading.validation import keys_of
from coordinator.scenario import Scenario, builtin_names, loads, parse_value
from fadenum.commands.import_ import command as import_command
from fadenum.commands.options import SHORT_VARIABLES
from tests.support.paths import DOCS

DERIVED = {"name", "subbands", "nodes.power", "links.id", "flows.id", "run.warmup"}


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def fields(model, prefix=""):
    for (key, inner), field in zip(keys_of(model).items(), model.model_fields.values(), strict=True):
        yield from fields(inner, f"{prefix}{key}.") if inner else [(prefix + key, field)]


def test_the_reference_has_each_key_with_its_default_and_description():
    keys = page("scenarios.md").split("\n## Keys\n")[1].split("\n## ")[0]
    rows = {
        key: rest for key, *rest in re.findall(r"^\| `([\w.]+)` \| (.+?) \| (.+) \|$", keys, re.MULTILINE)
    }
    schema = dict(fields(Scenario))
    assert list(rows) == list(schema)
    for key, field in schema.items():
        default, description = rows[key]
        assert description == field.description, key
        assert (default == "required") == field.is_required(), key
        if key in DERIVED or field.is_required() or field.default in (None, (), {}):
            assert not re.fullmatch("`[^`]*`", default), key
        else:
            assert field.default in (value := parse_value(default.strip("`")), (value,)), key


def test_the_pages_name_each_variable_flag_and_builtin_scenario():
    for name in [*(f"FADENUM_{name}" for name in SHORT_VARIABLES), *builtin_names()]:
        assert f"`{name}`" in page("scenarios.md")
    for flag in (flag for option in import_command.params for flag in option.opts if flag.startswith("--")):
        assert f"`{flag}" in page("importing.md")


@pytest.mark.parametrize("name", ["scenarios.md", "channels.md"])
def test_the_example_scenarios_load(name):
    examples = re.findall(r"```toml\n(.*?)```", page(name), re.DOTALL)
    assert examples and all(loads(text).flows for text in examples)


def test_every_link_leads_to_a_file_and_a_heading():
    def anchors(path):
        headings = re.findall(r"^#+ (.+)$", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for path in (DOCS.parent / "README.md", *DOCS.glob("*.md"), DOCS / "tutorial.ipynb"):
        for name, anchor in re.findall(
            r"\]\((?!https:)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")
        ):
            target = path.parent / name if name else path
            assert target.exists() and (not anchor or anchor in anchors(target)), (path.name, name, anchor)
