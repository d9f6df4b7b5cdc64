import numpy as np
import pytest
import pywt

from tests.support.linear import DTYPES, adjoint_mismatch, random_array, relative_error
from usrecon_cli.base import threads
from usrecon_cli.base.errors import InputError
from usrecon_cli.operators.wavelets import Wavelets, is_orthonormal

NAMES = ["haar", "db2", "db3", "sym8", "coif2", "bior2.2", "bior4.4"]


def by_pywavelets(image, name, levels):
    bands = pywt.wavedec2(image, name, "periodization", levels)
    return pywt.coeffs_to_array(bands)[0]


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("name", NAMES)
def test_coefficients_are_those_of_pywavelets(name, dtype):
    image = random_array((40, 16), dtype)
    coefficients = Wavelets(name, 3, image.shape, dtype).inverse(image)
    assert relative_error(coefficients, by_pywavelets(image, name, 3)) < 1e-12


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(16, 24), (37, 13), (22, 31), (3, 2), (9, 1)])
@pytest.mark.parametrize("name", ["haar", "sym4", "bior4.4"])
def test_any_size_has_an_exact_inverse_and_adjoint(name, shape, dtype):
    psi, image = Wavelets(name, 4, shape, dtype), random_array(shape, dtype)
    allowed = 1e-5 if np.finfo(dtype).bits == 32 else 1e-10
    assert adjoint_mismatch(psi) < allowed
    assert relative_error(psi.forward(psi.inverse(image)), image) < allowed
    if psi.orthonormal:
        assert relative_error(psi.adjoint(image), psi.inverse(image)) < allowed


def test_threads_share_a_level_without_seams():
    image = random_array((768, 320), np.float32)
    psi = Wavelets("db4", 2, image.shape, np.float32)
    with threads.limit(2):
        assert relative_error(psi.inverse(image), by_pywavelets(image, "db4", 2)) < 1e-5
        assert relative_error(psi.forward(psi.adjoint(image)), image) < 1e-5


def test_orthonormality_is_read_from_the_filters():
    assert [is_orthonormal(name) for name in ("db4", "bior1.1", "bior2.2")] == [True, True, False]


@pytest.mark.parametrize("name", ["harr", "morl", "dmey", ""])
def test_what_is_not_a_wavelet_basis_is_refused(name):
    with pytest.raises(InputError, match=r"is unknown.*use haar"):
        Wavelets(name, 1, (8, 8), np.float32)
