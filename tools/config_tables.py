"""Write the tables of docs/configuration.md from the schema: `python tools/config_tables.py`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from usrecon_cli.config.commands import COMMANDS
from usrecon_cli.config.keys import keys_of, listed
from usrecon_cli.config.write import inline

PAGE = Path(__file__).resolve().parents[1] / "docs" / "configuration.md"
MARK = "<!-- tools/config_tables.py writes everything below this line. -->\n"


def tables() -> str:
    """A table for each set of commands that share keys."""
    users: dict[str, list[str]] = {}
    for command in sorted(COMMANDS, key=lambda name: name in ("psf", "inspect")):
        for row in _rows(command):
            users.setdefault(row, []).append(command)
    groups: dict[tuple[str, ...], list[str]] = {}
    for row, commands in users.items():
        # A simulation takes every key of its method, which the page says once.
        own = [c for c in commands if c.removeprefix("simulate ") not in set(commands) - {c}]
        groups.setdefault(tuple(own), []).append(row)
    return "".join(
        f"\n### {listed([f'`{command}`' for command in commands], 'and')}\n\n"
        "| Key | Default | Takes | Meaning |\n| --- | --- | --- | --- |\n" + "".join(rows)
        for commands, rows in groups.items()
    )


def page() -> str:
    """The page as it should be."""
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + tables()


def _rows(command: str) -> Iterator[str]:
    for name, key in keys_of(COMMANDS[command]).items():
        if command == "psf" and not name.startswith(("input.", "psf.", "bmode.")):
            continue  # it accepts the other keys of deconv, but has no use for them
        cells = (f"`{name}`", f"`{inline(key.default)}`", key.expected, key.description)
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
