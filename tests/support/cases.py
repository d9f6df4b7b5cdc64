"""Other people's scans, which live outside the repository."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
_SHARED = ROOT.parent / "shared" / "cases"
CASES = Path(os.environ.get("USRECON_CASES", _SHARED if _SHARED.is_dir() else ROOT / "cases"))


def case(name):
    """The path of a reference case. Without it, the test is skipped."""
    path = CASES / name
    if not path.exists():
        pytest.skip(f"the reference case {name} is absent; see `make cases` and USRECON_CASES")
    return path
