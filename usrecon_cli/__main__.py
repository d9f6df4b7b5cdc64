"""`python -m usrecon_cli`."""

from usrecon_cli.cli import main

if __name__ == "__main__":
    main(prog_name="usrecon")
