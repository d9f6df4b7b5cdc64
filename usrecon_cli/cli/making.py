"""The commands that make inputs for the others."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from usrecon_cli.base.errors import InputError
from usrecon_cli.cli import options
from usrecon_cli.cli.console import Console

_INPUT = click.argument("word", type=options.FileName(), metavar="INPUT")
_COMMON = options.together(options.settings, options.force, options.quiet, click.pass_obj)


@click.command()
@_INPUT
@options.output("PSF.h5", "Where the prototypes go. PSF.png shows them.")
@_COMMON
def psf(console: Console, word: str, out: str, **given: Any) -> None:
    """Estimate PSF prototypes, to look at and to reuse.

    The estimate comes from the frames, even if the input has a PSF.

    \b
    Example:
      usrecon simulate deconv -o scan.h5 --set snr=40
      usrecon psf scan.h5 -o probe.h5
      usrecon deconv scan.h5 --psf probe.h5 -o out
    """
    from usrecon_cli.formats.atomic import atomic_path
    from usrecon_cli.formats.contents import counted
    from usrecon_cli.formats.read import open_scan
    from usrecon_cli.formats.result import Grid
    from usrecon_cli.formats.write import write_psf
    from usrecon_cli.methods.psf import estimate_psf
    from usrecon_cli.reporting.psf_picture import psf_picture

    path, png = Path(out), Path(f"{Path(out).parent / Path(out).stem}.png")
    with _making("psf", word, [path, png], {}, **given) as (source, settings):
        blind = settings.replace(psf=settings.psf.replace(source="estimate"))
        with open_scan(source, blind) as scan:
            if scan.sampling:
                raise InputError("it holds compressed measurements", "give RF or IQ frames")
            if not (frames := scan.frames.sample()):
                raise InputError("every frame is blank", "give frames with echoes in them")
            estimate = estimate_psf(frames, settings.psf)
        with atomic_path(png) as temporary:
            grid = Grid(scan.frames.shape, spacing=scan.spacing)
            temporary.write_bytes(psf_picture(estimate, grid))
            write_psf(path, estimate, scan.spacing, scan.frames.shape)
    count, rows, columns = estimate.kernels.shape
    console.info(f"{word} -> {out}, {png}: {counted(count, 'prototype')} of {rows} x {columns}")


@click.command()
@_INPUT
@click.option("--ratio", type=float, metavar="R", help="The share of samples kept, up to 1.")
@options.output("OUT.h5", "Where the measurements go.")
@options.psf
@_COMMON
def compress(
    console: Console, word: str, ratio: float | None, out: str, psf: str | None, **given: Any
) -> None:
    """Turn frames into the measurements that cs-deconv reads.

    \b
    Example:
      usrecon simulate deconv -o scan.h5 --set snr=40
      usrecon compress scan.h5 --ratio 0.4 -o compressed.h5
      usrecon cs-deconv compressed.h5 -o out
    """
    from usrecon_cli.formats.read import open_scan
    from usrecon_cli.formats.write import write_scan
    from usrecon_cli.simulation import cs_deconv

    path, flags = Path(out), {"ratio": ratio, "psf.source": psf}
    with (
        _making("compress", word, [path], flags, **given) as (source, settings),
        open_scan(source, settings) as scan,
    ):
        compressed = cs_deconv.compress(scan, settings)
        write_scan(path, compressed)
    console.info(f"{word} -> {out}: {_frames(compressed)} measurements")


@click.command()
@click.argument("command", type=click.Choice(options.METHODS), metavar="COMMAND")
@click.argument("word", required=False, type=options.FileName(), metavar="[FILE]")
@options.output("OUT.h5", "Where the simulated input goes.")
@options.psf
@_COMMON
def simulate(
    console: Console, command: str, word: str | None, out: str, psf: str | None, **given: Any
) -> None:
    """Make an input for COMMAND with its forward model.

    COMMAND is deconv, cs-deconv, superres or pat. The model is applied to FILE's /truth, or to a
    built-in phantom. The key `snr` adds noise; `usrecon config simulate COMMAND` lists the others.

    \b
    Example:
      usrecon simulate deconv -o cine.h5 --set frames=4 --set snr=40
    """
    from usrecon_cli.formats import read, write

    if psf and command == "pat":
        raise click.UsageError("pat has no PSF, so it takes no --psf")
    module = import_module(f"usrecon_cli.simulation.{command.replace('-', '_')}")
    reader: Any = read.open_recording if command == "pat" else read.open_scan
    writer: Any = write.write_recording if command == "pat" else write.write_scan
    path, flags = Path(out), {"psf.source": psf}
    with (
        _making(f"simulate {command}", word, [path], flags, **given) as (source, settings),
        reader(source, settings, for_truth=True) if source else nullcontext() as scene,
    ):
        simulated = module.simulate(scene, settings)
        writer(path, simulated)
    console.info(f"{out}: {_frames(simulated)}, for `usrecon {command}`")


@contextmanager
def _making(
    command: str,
    word: str | None,
    outputs: Sequence[Path],
    flags: Mapping[str, object],
    config: Path | None,
    sets: Sequence[str],
    force: bool,
) -> Iterator[tuple[Any, Any]]:
    """The source and the settings of a command that may write `outputs`."""
    from usrecon_cli.batch.events import reporting_on
    from usrecon_cli.batch.inputs import guard_for
    from usrecon_cli.config.load import load_settings
    from usrecon_cli.formats.source import Source

    settings = load_settings(command, config, sets, flags)
    source = Source.parse(word) if word else None
    with reporting_on(word or outputs[0]):
        if outputs[0].suffix.lower() not in (".h5", ".hdf5"):
            raise InputError("the output is an HDF5 file", "end -o with .h5", outputs[0])
        guard_for([source] if source else [], config, settings, force).check(outputs)
        yield source, settings


def _frames(data: Any) -> str:
    from usrecon_cli.formats.contents import counted, dimensions

    return f"{counted(len(data.frames), 'frame')} of {dimensions(data.frames.shape)}"


COMMANDS = [psf, compress, simulate]
