"""The commands: parse, call, print. Heavy imports wait until a command needs them."""

from __future__ import annotations

import click

from usrecon_cli.base.commands import COMMANDS, load
from usrecon_cli.base.version import __version__
from usrecon_cli.cli.program import Program
from usrecon_cli.cli.restoring import batch_command


@click.group(
    "usrecon",
    cls=Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="usrecon")
def main() -> None:
    """Ultrasound deconvolution, super-resolution and photoacoustic reconstruction.

    \b
    Example:
      usrecon simulate deconv -o scan.h5 --set snr=40
      usrecon deconv scan.h5 -o out
      usrecon report out

    Exit status: 0 done; 1 failed while working, or some inputs failed; 2 refused; 3 a --require
    was not met.
    """


for _command in COMMANDS.values():
    main.add_command(
        load("cli", _command.function) if _command.function else batch_command(_command.name)
    )
