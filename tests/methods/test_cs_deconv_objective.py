"""With normalize: false, the solvers minimise the papers' objective as it is written."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from tests.support.compressive import Tiny, minimum, restore
from tests.support.linear import dense, relative_error
from usrecon_cli.base.data import Frames
from usrecon_cli.base.psf import Psf

ALPHA, MU = 0.7, 0.3
LITERAL = {"normalize": False, "alpha": ALPHA, "mu": MU, "wavelet": "db2", "levels": 1}
TIGHT = {"precision": "float64", "iterations": 4000, "tolerance": 1e-7}


def lp(x, p):
    return ALPHA * cp.sum(cp.power(cp.abs(x), p))


def assert_minimises(tiny, penalty, **keys):
    x = tiny.variable()
    cost = tiny.cost(x, penalty(x), MU)
    least = minimum(cost)
    solution = restore(tiny.scan, **LITERAL | TIGHT | keys)[1].solution
    x.value = solution.x.ravel()
    assert cost.value == pytest.approx(least, rel=1e-4)
    assert solution.objective == pytest.approx(cost.value, rel=1e-6)


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("solver", ["split", "admm", "icd"])
def test_each_solver_reaches_the_minimum(solver, p):
    assert_minimises(Tiny(), lambda x: lp(x, p), solver=solver, p=p)


@pytest.mark.parametrize("solver", ["split", "icd"])
@pytest.mark.parametrize("kind", [{"is_complex": True}, {"prototypes": 2}])
def test_iq_and_depth_varying_problems_too(solver, kind):
    assert_minimises(Tiny(**kind), lambda x: lp(x, 1), solver=solver, p=1)


def test_a_given_penalty_and_step_reach_the_same_minimum():
    assert_minimises(Tiny(), lambda x: lp(x, 1), p=1, beta=0.5, gamma=0.05)


def test_icd_takes_a_basis_that_is_not_orthogonal():
    assert_minimises(Tiny(wavelet="bior2.2"), lambda x: lp(x, 1.5), p=1.5, wavelet="bior2.2")


def difference_matrices(shape):
    return [dense(lambda x, a=a: x - np.roll(x, 1, a), shape) for a in (0, 1)]


@pytest.mark.parametrize("prototypes", [1, 2])
def test_gtv_is_chens_sum_of_five_differences(prototypes):
    tiny = Tiny(prototypes=prototypes)
    v, h = difference_matrices(tiny.shape)
    stacked = np.vstack([v, h, v @ v / 2, h @ h / 2, h @ v / 2])
    assert_minimises(tiny, lambda x: ALPHA * cp.norm1(stacked @ x), prior="gtv", p=1)


def test_gtv_of_the_gradient_is_isotropic_tv():
    tiny = Tiny()
    v, h = difference_matrices(tiny.shape)

    def tv(x):
        return ALPHA * cp.sum(cp.norm(cp.vstack([v @ x, h @ x]), 2, axis=0))

    assert_minimises(tiny, tv, p=1, differences="gradient")


def test_chens_reweighting_comes_close_to_the_split_solver():
    keys = LITERAL | {"prior": "gtv", "p": 1, "iterations": 300}
    reweighted = restore(Tiny().scan, solver="admm", **keys)[1].solution
    assert reweighted.objective == pytest.approx(
        restore(Tiny().scan, **keys)[1].solution.objective, rel=2e-3
    )


def test_sequential_solves_its_two_problems_in_turn():
    tiny = Tiny()
    frame, x = tiny.variable(), tiny.variable()
    minimum(cp.norm1(tiny.analysis @ frame) + cp.sum_squares(tiny.y - tiny.phi @ frame) / (2 * MU))
    least = minimum(lp(x, 1.5) + cp.sum_squares(frame.value - tiny.blur @ x))
    solution = restore(tiny.scan, solver="sequential", p=1.5, **LITERAL | TIGHT)[1].solution
    assert solution.objective == pytest.approx(least, rel=1e-4)
    assert relative_error(solution.x, x.value) < 1e-3


@pytest.mark.parametrize("solver", ["split", "icd"])
@pytest.mark.parametrize(("data", "gain"), [(1e-30, 1.0), (1e30, 1e10), (1e-20, 1e-25)])
def test_the_literal_objective_holds_at_any_amplitude_in_single_precision(solver, data, gain):
    tiny = Tiny()
    keys = LITERAL | {"p": 1.5, "solver": solver, "iterations": 100}
    expected = restore(tiny.scan, **keys)[1].solution
    frames = Frames.of((tiny.y * data).astype(np.float32), rank=1)
    scan = replace(tiny.scan, frames=frames, psf=Psf.of(tiny.kernels * gain))
    keys |= {"alpha": ALPHA * gain**1.5 / data**0.5, "mu": MU * data}
    solution = restore(scan, **keys)[1].solution
    assert relative_error(solution.x.astype(float) * gain / data, expected.x) < 1e-3
    assert solution.objective / data == pytest.approx(expected.objective, rel=1e-4)
