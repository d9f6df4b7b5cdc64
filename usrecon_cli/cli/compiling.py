"""The command `compile`."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path

import click

from usrecon_cli.base import jit_cache
from usrecon_cli.base.commands import METHODS
from usrecon_cli.base.errors import InputError
from usrecon_cli.cli import options

# Enough for a solver to call every one of its loops.
_ITERATIONS = 3


@click.command("compile")
@click.argument("command", required=False, type=click.Choice(list(METHODS)), metavar="[COMMAND")
@click.argument("word", required=False, type=options.FileName(), metavar="[INPUT]]")
@options.settings
@options.psf
@click.pass_context
def compile_loops(
    ctx: click.Context,
    command: str | None,
    word: str | None,
    config: Path | None,
    sets: tuple[str, ...],
    psf: str | None,
) -> None:
    """Compile once the loops that many jobs will need.

    Runs a few iterations of COMMAND on the first frame of INPUT, or on a phantom, and keeps only
    the compiled loops. With no COMMAND, it does so for each at its defaults. Prints their folder,
    which NUMBA_CACHE_DIR sets, and which the jobs need only read. Repeat it on each kind of CPU.

    \b
    Example:
      usrecon simulate deconv -o scan.h5
      usrecon compile deconv scan.h5 --set prior=elastic-net
    """
    if not command and (config or sets or psf):
        raise click.UsageError("settings belong to one command, so name it")
    if psf and command and not METHODS[command].takes_psf:
        raise click.UsageError(f"{command} has no PSF, so it takes no --psf")
    folder = _destination()
    given = [f"--set={key}" for key in sets]
    given += [f"--{name}={value}" for name, value in (("config", config), ("psf", psf)) if value]
    for name in [command] if command else METHODS:
        ctx.obj.info(f"compiling for {name}")
        with tempfile.TemporaryDirectory() as scratch:
            source = word or f"{scratch}/{METHODS[name].example}"
            if not word:
                _run(ctx, "simulate", name, "-o", source, "--set=snr=30")
            brief = [] if name == "beamform" else [f"--set=iterations={_ITERATIONS}"]
            brief += ["--set=input.frames=[0]", "--jobs=1", "-o", f"{scratch}/out"]
            _run(ctx, name, *given, *brief, "--", source)
    click.echo(folder)


def _destination() -> Path:
    """The folder that will take the loops. One that the user named is never passed over."""
    folders = list(jit_cache.folders())
    for folder in folders[:1] if os.environ.get("NUMBA_CACHE_DIR") else folders:
        if jit_cache.is_writable(folder):
            return folder
    remedy = "set NUMBA_CACHE_DIR to a folder that you can write and the jobs can read"
    raise InputError("compiled loops cannot be written here", remedy, folders[0])


def _run(ctx: click.Context, name: str, *words: str) -> None:
    root = ctx.find_root()
    assert isinstance(root.command, click.Group)
    command = root.command.commands[name]
    try:
        with ctx.obj.only_errors(), command.make_context(name, ["--quiet", *words], root) as inner:
            command.invoke(inner)
    except click.exceptions.Exit as done:
        if done.exit_code:
            raise
