import cvxpy as cp
import numpy as np
import pytest

from tests.support.linear import dense, random_array
from usrecon_cli.operators.differences import Differences
from usrecon_cli.priors.penalty import Penalty
from usrecon_cli.solvers.admm import Split, XStep, admm, balancing_factor
from usrecon_cli.solvers.iteration import Stopping

SHAPE = (7, 6)


class L1(Penalty):
    def __init__(self, weight):
        self.weight = weight

    def value(self, x):
        return self.weight * np.abs(x).sum()

    def prox(self, v, step, out):
        return np.multiply(np.sign(v), np.maximum(abs(v) - step * self.weight, 0), out=out)


def fused_lasso(penalty, stopping, **options):
    """ADMM's solution of ½‖x − y‖² + 0.2‖x‖₁ + 0.3‖Dx‖₁, and CVXPY's minimum."""
    y = random_array(SHAPE)
    differences = Differences(SHAPE, np.float64)
    d, eye = dense(differences.forward, SHAPE), np.eye(y.size)

    class DenseStep(XStep):
        def images(self, x):
            return [x.copy(), differences.forward(x)]

        def update(self, targets, b, x, out):
            rhs = y + b[0] * targets[0] + b[1] * differences.adjoint(targets[1])
            out.flat = np.linalg.solve((1 + b[0]) * eye + b[1] * d.T @ d, rhs.ravel())
            targets[0][:], targets[1][:] = self.images(out)

        def value(self, x):
            return np.sum((x - y) ** 2) / 2

    splits = [Split(L1(0.2), penalty), Split(L1(0.3), penalty)]
    step = DenseStep()
    x = cp.Variable(y.size)
    cost = cp.sum_squares(x - y.ravel()) / 2 + 0.2 * cp.norm1(x) + 0.3 * cp.norm1(d @ x)
    minimum = cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
    return admm(splits, step, np.zeros(SHAPE), stopping, **options), minimum


@pytest.mark.parametrize("relaxation", [1.0, 1.7])
def test_admm_reaches_the_minimum_and_stops(relaxation):
    solution, minimum = fused_lasso(1.0, Stopping(2000, 1e-9), relaxation=relaxation)
    assert solution.objective == pytest.approx(minimum, rel=1e-6)
    assert solution.converged and solution.iterations < 2000
    assert [done for done, _ in solution.history[:2]] == [10, 20]


@pytest.mark.parametrize("penalty", [1e-4, 1e4])
def test_adaptation_mends_a_bad_penalty(penalty):
    fixed, minimum = fused_lasso(penalty, Stopping(150))
    adapted, _ = fused_lasso(penalty, Stopping(150), adapt=True)
    assert fixed.objective > 1.01 * minimum
    assert adapted.objective == pytest.approx(minimum, rel=1e-4)


def test_moves_within_rounding_leave_the_penalty_alone():
    assert balancing_factor(1e-20, 0.0, 1e-12) == 1
    assert balancing_factor(0.0, 0.0, 0.0) == 1
    assert balancing_factor(4.0, 1.0, 0.0) == 2
