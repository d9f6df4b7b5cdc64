"""Settings written as YAML come back the same, and the manual follows the schema."""

import numpy as np
import pytest
from ruamel.yaml import YAML

from tools import config_tables
from usrecon_cli.config.commands import COMMANDS
from usrecon_cli.config.keys import keys_of
from usrecon_cli.config.load import parse, validate
from usrecon_cli.config.write import template, to_yaml


def flat(mapping, prefix=""):
    for name, value in mapping.items():
        yield from flat(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_template_has_every_key_at_its_default(command):
    text, defaults = template(command), COMMANDS[command]()
    assert parse(command, text) == parse(command, to_yaml(defaults)) == defaults
    assert set(flat(YAML(typ="safe").load(text))) == set(keys_of(COMMANDS[command]))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_key_has_help_and_a_type_that_can_be_put_into_words(command):
    for key in keys_of(COMMANDS[command]).values():
        assert key.description.endswith("."), key.name
        assert "value" not in key.expected, key.name


def test_floats_come_back_to_the_last_bit():
    rng = np.random.default_rng(0)
    numbers = [1e-5, 1e22, 5e-324, np.float32(0.1), *10.0 ** rng.uniform(-300, 300, 30)]
    for number in numbers:
        text = to_yaml(validate("deconv", {}).replace(lambda1=number, iterations=np.int64(7)))
        assert (parse("deconv", text).lambda1, parse("deconv", text).iterations) == (number, 7)
        assert YAML(typ="safe").load("%YAML 1.1\n---\n" + text)["lambda1"] == number


@pytest.mark.parametrize(
    "name", ["007", "1e3", "null", "no", "a: b #c", "é\t'\"\\\n😀\xa0", " x ", "\udcff", "\ufffd"]
)
def test_names_come_back_as_the_same_text(name):
    settings = validate("deconv", {"input.dataset": name, "psf.source": f"/{name}"})
    assert parse("deconv", to_yaml(settings)) == settings


def test_the_manual_lists_the_schemas_keys():
    written = config_tables.PAGE.read_text(encoding="utf-8")
    assert written == config_tables.page(), "run: python tools/config_tables.py"
    for schema in COMMANDS.values():
        assert all(f"| `{name}` |" in written for name in keys_of(schema))
