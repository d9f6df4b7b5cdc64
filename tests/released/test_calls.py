from pathlib import Path

import numpy as np
import pytest

from tests.released.calls import CALLS, run
from tests.support.linear import relative_error

STORED = Path(__file__).parent / "version1" / "calls.npz"


@pytest.mark.parametrize("name", CALLS)
def test_a_released_call_keeps_its_result(name):
    with np.load(STORED) as stored:
        result = run(name, stored)
        assert relative_error(result.image, stored[f"image {name}"]) < 2e-3
        assert result.objective[0] == pytest.approx(stored[f"objective {name}"], rel=1e-4)
