"""What the README, the manual and the configs show must work."""

import re
import shlex

import pytest

from tests.support.cases import ROOT
from tests.support.cli import usrecon
from usrecon_cli.config.load import load_settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Their commands need nothing but the samples.
RUNNABLE = [
    "README.md",
    "docs/metrics.md",
    "docs/methods/deconv.md",
    "docs/methods/superres.md",
    "docs/methods/psf-and-weights.md",
]


@pytest.fixture
def clone(tmp_path, monkeypatch):
    for name in ("data-samples", "configs"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def blocks(page, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))


@pytest.mark.parametrize("page", RUNNABLE)
def test_the_commands_shown_run_and_write_what_they_name(page, clone):
    lines = [line for line in blocks(page, "sh").splitlines() if line.startswith("usrecon ")]
    assert lines
    for line in lines:
        words = shlex.split(line, comments=True)[1:]
        usrecon(*words)
        assert "-o" not in words or (clone / words[words.index("-o") + 1]).exists()


def test_the_python_example_runs(clone):
    names = {}
    exec(blocks("docs/python-api.md", "python"), names)
    assert names["blind"].image.shape == names["rf"].shape
    assert len(names["blind"].psf) == 2


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_each_config_is_valid_for_its_command(config):
    command = re.match("deconv|cs-deconv|superres|pat", config.name)[0]
    assert load_settings(command, config).model_fields_set


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []
