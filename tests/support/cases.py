"""Other people's scans, which live outside the repository."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
CASES = Path(os.environ.get("USRECON_CASES", ROOT.parent / "shared" / "cases"))


def case(name):
    """The path of a reference case. Without it, the test is skipped."""
    path = CASES / name
    if not path.exists():
        pytest.skip(f"the reference case {name} is absent; set USRECON_CASES to its folder")
    return path
