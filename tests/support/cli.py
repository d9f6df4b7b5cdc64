"""Running the command line from a test.

`usrecon("deconv", scan, "-o", out)` runs in this process and insists on success; pass `status` to
expect another exit status. `start` gives a real process, for when the process is the point.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
from click.testing import CliRunner

from usrecon_cli.cli import main

PROGRAM = [sys.executable, "-m", "usrecon_cli"]


def usrecon(*words, status=0, **keys):
    """Run a command. Keywords become `--set`, with `__` for a dot. Gives .stdout and .stderr."""
    done = CliRunner().invoke(main, _arguments(words, keys), catch_exceptions=False)
    assert done.exit_code == status, f"exit status {done.exit_code}\n{done.stderr}"
    return done


def refusal(*words, status=2, **keys):
    """The one error line of a command that fails."""
    done = usrecon(*words, status=status, **keys)
    [line] = [line for line in done.stderr.splitlines() if line.startswith("error: ")]
    assert "Traceback" not in done.stderr
    assert not done.stdout
    return line


def start(*words, env=None, popen=None, **keys):
    """Start a command as a process that leads its own group, with its output in pipes."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **(popen or {})}
    return subprocess.Popen(
        PROGRAM + _arguments(words, keys),
        env={**os.environ, **(env or {})},
        start_new_session=True,
        **options,
    )


def image_of(result):
    """The /trf or /p0 of a result."""
    with h5py.File(result) as file:
        return file["p0" if "p0" in file else "trf"][()]


def json_of(result):
    """The JSON beside a result, which must be strict."""

    def refuse(constant):
        raise AssertionError(f"the JSON holds {constant}")

    return json.loads(Path(result).with_suffix(".json").read_text(), parse_constant=refuse)


def _arguments(words, keys):
    sets = (f"--set={name.replace('__', '.')}={json.dumps(value)}" for name, value in keys.items())
    return [*map(str, words), *sets]
