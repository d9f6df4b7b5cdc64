"""The public API. These names and signatures are a promise: they may only grow."""

import dataclasses
import inspect

import h5py
import numpy as np
import pytest

import usrecon_cli
from tests.support.cli import image_of, usrecon

PARAMETERS = {
    "deconv": "frames psf psf_rows config keys",
    "superres": "frames psf psf_rows config keys",
    "cs_deconv": "measurements kept signs psf psf_rows transform config keys",
    "pat": "traces positions dt sound_speed density t0 impulse_response config callback keys",
}


def test_the_names_and_signatures():
    others = {"Result", "UsreconError", "InputError", "SolveError", "__version__"}
    assert set(usrecon_cli.__all__) == {*PARAMETERS, *others}
    for name, parameters in PARAMETERS.items():
        assert " ".join(inspect.signature(getattr(usrecon_cli, name)).parameters) == parameters
    fields = " ".join(field.name for field in dataclasses.fields(usrecon_cli.Result))
    assert fields == "image psf psf_rows spacing config iterations converged objective"


def call(command, file, **keys):
    if command == "pat":
        traces = file["sensor_data"]
        keys["grid"] = {"shape": file.attrs["grid_shape"], "spacing": file.attrs["grid_spacing"]}
        keys["medium"] = {key: file.attrs.get(key) for key in ("alpha_coeff", "alpha_power")}
        medium = file["sound_speed"][()], file["density"][()]
        return usrecon_cli.pat(
            traces, file["sensor_positions"], traces.attrs["dt"], *medium, **keys
        )
    psf = file["psf"], file.get("psf_rows")
    if command == "cs-deconv":
        return usrecon_cli.cs_deconv(
            file["measurements"], file["kept"], file["signs"], *psf, **keys
        )
    return getattr(usrecon_cli, command)(file["rf"], *psf, **keys)


@pytest.mark.parametrize("command", ["deconv", "superres", "cs-deconv", "pat"])
def test_each_function_gives_what_its_command_gives(command, tmp_path):
    size = {"grid__shape": [32, 32]} if command == "pat" else {"shape": [96, 48]}
    usrecon("simulate", command, "-o", tmp_path / "in.h5", snr=30, **size)
    usrecon(command, tmp_path / "in.h5", "-o", tmp_path / "out.h5", iterations=6)
    with h5py.File(tmp_path / "in.h5") as file:
        result = call(command, file, iterations=np.int64(6))
    expected = image_of(tmp_path / "out.h5")
    np.testing.assert_allclose(result.image, expected, atol=1e-4 * np.abs(expected).max())


def test_bad_keys_raise_an_input_error_that_suggests_the_nearest():
    with pytest.raises(usrecon_cli.InputError, match="lambda1"):
        usrecon_cli.deconv(np.ones((8, 8)), [[1.0]], lamda1=0.1)
    with pytest.raises(ValueError, match="pass its array"):
        usrecon_cli.deconv(np.ones((8, 8)), config={"psf.source": "probe.h5"})
