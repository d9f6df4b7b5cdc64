"""Configs as people type them, and the one line that names their faults."""

import codecs
from pathlib import Path

import numpy as np
import pytest

from usrecon_cli.base.errors import InputError
from usrecon_cli.config.load import load_settings, parse, validate

TEXT = "# 5 µs\nlambda1: 1e-3\npadding: edge\ninput:\n  frames: 0:10:2\n  dataset: 007\n"
VALUES = {"lambda1": 0.001, "padding": "edge", "input": {"frames": "0:10:2", "dataset": "007"}}


@pytest.fixture
def load(tmp_path):
    def load(content, sets=(), flags=None, command="deconv"):
        path = tmp_path / "c.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(command, path, sets, flags)

    return load


def fault(load, *arguments, **options):
    with pytest.raises(InputError) as caught:
        load(*arguments, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


SPELLINGS = {
    "plain": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{name: TEXT.encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")},
    "big-endian mark": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "letter case": TEXT.replace("edge", "Edge").replace("1e-3", "1E-3"),
    "tabs between words": TEXT.replace(": ", ":\t").replace("edge", "edge\t# why\n\t\n\t# so"),
    "pasted spaces": TEXT.replace(" ", "\xa0"),
    "markers": f"%YAML 1.1\n---\n{TEXT}...\n",
    "quoted": TEXT.replace("1e-3", "'.001'").replace("007", '"007"'),
    "dotted": "lambda1: 1e-3\npadding: edge\ninput.frames: 0:10:2\ninput.dataset: 007\nmetrics:\n",
    "merged": "<<: {lambda1: 1e-3, padding: zero}\npadding: edge\n" + TEXT[TEXT.index("input") :],
    "JSON": str(VALUES).replace("'", '"'),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_settings(spelling, load):
    settings = load(SPELLINGS[spelling])
    assert settings == validate("deconv", VALUES)
    assert (settings.lambda1, settings.input.dataset) == (0.001, "007")


@pytest.mark.parametrize("content", ["", "\n\n", "# nothing\n", "---\n", "{}", "null", "\ufeff"])
def test_an_empty_config_gives_the_defaults(content, load):
    assert load(content) == validate("deconv", {})


def test_flags_override_sets_which_override_the_config(load):
    config = "lambda1: 1\nlambda2: 2\npsf: {zones: 3, source: a.h5}\nmetrics: {reference: t.h5}"
    sets = ["lambda1=-5", "lambda1=4", "psf={source: b.h5}", "metrics.reference=null"]
    settings = load(config, sets, {"psf.source": "estimate", "lambda2": None})
    assert (settings.lambda1, settings.lambda2, settings.metrics.reference) == (4, 2, None)
    assert (settings.psf.zones, settings.psf.source) == (3, "estimate")


def test_paths_are_relative_to_where_they_were_written(load, tmp_path):
    settings = load("psf: {source: 'p/a.mat:h'}", ["metrics.reference=run #1.h5:/x"])
    assert settings.psf.source == f"{tmp_path}/p/a.mat:h"
    assert settings.metrics.reference == f"{Path.cwd()}/run #1.h5:/x"
    assert load("psf: {source: ~/a.h5}").psf.source == f"{Path.home()}/a.h5"
    assert load("psf: {source: ESTIMATE}").psf.source == "estimate"


@pytest.mark.parametrize("text", ["[[1,2,3,4]]", "[1,2,3,4]", "1,2,3,4", "1, 2, 3, 4"])
def test_one_box_needs_no_outer_brackets(text, load):
    assert load("", [f"metrics.points={text}"]).metrics.points == [(1, 2, 3, 4)]


def test_python_values_may_be_numpy_or_paths():
    values = {"lambda1": np.float32(0.5), "input.frames": np.arange(2), "psf.source": Path("/a")}
    settings = validate("deconv", values)
    assert (settings.lambda1, settings.input.frames, settings.psf.source) == (0.5, [0, 1], "/a")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("lamda1: 1", "lamda1 is an unknown key (did you mean lambda1?)"),
        ("Lambda1: 1", "did you mean lambda1?"),
        ("bmode: {dynamic-range: 1}", "did you mean bmode.dynamic_range?"),
        ("dynamic_range: 1", "did you mean bmode.dynamic_range?"),
        ("input: {iterations: 1}", "did you mean iterations?"),
        ("metric: {target: 1}", "did you mean metrics?"),
        ("factors: [2, 2]", "factors is a key of superres, not of deconv"),
        ("lambda1: -1", "lambda1 is -1, but must be auto or a number from 0 up;"),
        ("lambda1: .nan", "lambda1 is .nan, but must be"),
        ("lambda1: 1e999", "lambda1 is 1e999, but must be"),
        ("lambda1: true", "lambda1 is true, but must be auto or a number"),
        ("lambda1:", "lambda1 has no value"),
        ("iterations: 2.5", "must be auto or a whole number from 1 up"),
        ("p: 3", "a number above 0 and up to 2"),
        ("padding: symetric", "(did you mean symmetric?)"),
        ("lambda1: 0,001", "lambda1 is 0,001, with a decimal comma"),
        ("input: {spacing: [0,0001, 0,0003]}", "with a decimal comma"),
        ("input: {spacing: [3,5e-5, 1,5e-4]}", "a decimal comma splits a number"),
        ("metrics: {target: [1, 2]}", "must be a list of 4 whole numbers"),
        ("input: {frames: 1-5}", "a range is written start:stop"),
        ("input: {frames: [1, 1]}", "none twice"),
        ("input: {axes: [depth, depth]}", "no axis twice"),
        ("psf: estimate", "psf is a section, so it takes keys (psf.source"),
        ("psf: {source: ''}", "psf.source is empty"),
        ("lambda1=3", "expected `key: value`"),
        ("- lambda1", "expected `key: value`"),
        ("metrics: {target: [1, 2\np: 1", "a bracket is not closed"),
        ('psf: {source: "C:\\data"}', "put the text in single quotes"),
        ("p: !!python/object/apply:os.getcwd []", "is not supported"),
        ("p: &a [*a]", "has no anchor before it"),
        ("input: {dataset: é}".encode("cp1252"), "save the file as UTF-8"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(content, words, load, tmp_path):
    message = fault(load, b"\n" + (content if isinstance(content, bytes) else content.encode()))
    assert message.startswith(f"{tmp_path / 'c.yaml'}: line 2: ")
    assert words in message


def test_all_faults_come_in_one_pass_in_order(load):
    config = "p: 1\nlamda2: 1\ninput:\n\tframes: 2\nlambda1: 0,5\np: 2\nprecision: 8\n---\np: 1"
    message = fault(load, config, ["tolerance=-1", "normalize"])
    parts = ["line 2: lamda2", "line 4: a tab", "line 5: lambda1", "line 6: p is a duplicate of"]
    parts += ["the key on line 1", "line 7: precision", "line 9: a second document"]
    parts += ["--set normalize is not KEY=VALUE", "--set tolerance is -1"]
    places = [message.index(part) for part in parts]
    assert places == sorted(places)


def test_a_fault_of_set_does_not_blame_the_config(load):
    assert fault(load, "p: 1", ["p=[1"]).startswith("--set p cannot be read")


def test_a_config_that_is_no_text_file_is_refused(load, tmp_path):
    assert "not a text file" in fault(load, b"\x89HDF\r\n\x1a\n\0\0\0\1")
    assert "no such config" in fault(load_settings, "deconv", tmp_path / "none.yaml")
    assert "cannot be read" in fault(load_settings, "deconv", tmp_path)


@pytest.mark.parametrize("command", ["psf", "compress", "inspect"])
def test_the_side_commands_take_any_methods_config(command, load):
    config = "factors: [2, 1]\nprior: tv\nmetrics: {points: [[1, 2, 3, 4]]}\npsf: {zones: 2}\n"
    assert load(config, command=command).psf.zones == 2
    assert "line 5: factor is an unknown key" in fault(load, config + "factor: 2", command=command)
    assert "psf.zones is 0" in fault(load, config, ["psf.zones=0"], command=command)


def test_a_simulation_takes_its_methods_config(load):
    settings = load("factors: [3, 1]\ntau: 0.1", ["snr=30"], command="simulate superres")
    assert (settings.factors, settings.snr) == ((3, 1), 30)


def test_size_nesting_and_alias_bombs_are_refused(load):
    assert "limit of 2 MB" in fault(load, "#" * 2_000_001)
    assert "deeper than the limit of 20" in fault(load, "p: " + "[" * 100_000)
    laughs = "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))
    assert "limit of 200,000" in fault(load, "a0: &a0 ha\n" + laughs)
    chain = "".join(f"a{i + 1}: &a{i + 1} {{<<: *a{i}}}\n" for i in range(2000))
    assert "deeper than the limit" in fault(load, "a0: &a0 {}\n" + chain)


def test_damaged_configs_are_taken_or_refused_in_one_line():
    rng = np.random.default_rng(2)
    whole = TEXT + "metrics:\n  points: [[1, 2, 3, 4]]\n  reference: 'a.h5'\npsf: {zones: &z 2}\n"
    pieces = [*"\t\n\r:,-?#&*!|>'\"%@`[]{}\\ \0\x85\u2028é", "<<: ", "*z", "---", "!!", "9" * 5000]
    refused = 0
    for _ in range(500):
        text = whole
        for at in rng.integers(len(whole), size=rng.integers(1, 5)):
            text = text[:at] + pieces[rng.integers(len(pieces))] + text[at + rng.integers(4) :]
        try:
            parse("deconv", text)
        except InputError as error:
            assert len(str(error).splitlines()) == 1
            refused += 1
    assert 250 < refused < 500
