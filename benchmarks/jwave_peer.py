"""Time j-Wave on a saved problem: `python jwave_peer.py PROBLEM.npz RESULT.npz`.

j-Wave pins JAX, so this runs as a script of its own, in any environment that has it.
"""

import sys
import time

import jax
import numpy as np
from jwave import FourierSeries
from jwave.acoustics.time_varying import TimeWavePropagationSettings, simulate_wave_propagation
from jwave.geometry import Domain, Medium, Sensors, TimeAxis


def main(problem_path, result_path):
    problem = np.load(problem_path)
    domain = Domain(problem["p0"].shape, tuple(problem["spacing"].tolist()))
    p0, speed, density = (
        FourierSeries(jax.numpy.asarray(problem[name][..., None], "float32"), domain)
        for name in ("p0", "speed", "density")
    )
    medium = Medium(domain, sound_speed=speed, density=density, pml_size=int(problem["pml"]))
    dt = float(problem["dt"])
    times = TimeAxis(dt, dt * (int(problem["steps"]) - 0.5))
    sensors = Sensors(tuple(map(tuple, problem["sensors"].T.tolist())))
    settings = TimeWavePropagationSettings(checkpoint=False, smooth_initial=False)

    @jax.jit
    def run(medium, p0):
        return simulate_wave_propagation(medium, times, p0=p0, sensors=sensors, settings=settings)

    seconds = []
    for _ in range(5):  # the first run compiles
        start = time.perf_counter()
        traces = run(medium, p0).block_until_ready()
        seconds.append(time.perf_counter() - start)
    np.savez(result_path, seconds=min(seconds[1:]), traces=np.asarray(traces)[..., 0].T)


if __name__ == "__main__":
    main(*sys.argv[1:])
