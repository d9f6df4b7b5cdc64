"""A wave field, and one k-space time step forwards or transposed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.errors import SolveError
from usrecon_cli.operators.waves import updates
from usrecon_cli.operators.waves.scheme import Scheme, Stepping
from usrecon_cli.operators.waves.space import Medium, WaveGrid
from usrecon_cli.operators.waves.spectral import Spectra, Update

_BLOWN_UP = 1e5


class Field:
    """Pressure, velocity and split density, with every buffer that stepping them needs."""

    def __init__(
        self, grid: WaveGrid, medium: Medium, stepping: Stepping, dtype: DTypeLike
    ) -> None:
        scheme = Scheme(grid, medium, stepping, dtype)
        self.shape = scheme.shape
        self._ndim, self._absorbs = grid.ndim, medium.absorbs
        self._spectra = spectra = Spectra(scheme.shape, dtype)
        self._gradient = spectra.factors(scheme.derivatives(+1))
        self._divergence = spectra.factors(scheme.derivatives(-1))
        self._loss = spectra.factors(scheme.loss_transfers()) if medium.absorbs else np.empty(0)
        carried = scheme.carried()
        self._carried = spectra.factors([carried]) if carried.min() < 1 else None

        padded = np.zeros(scheme.shape, dtype)
        self.flat = padded.reshape(-1)
        """The pressure over the whole padded grid. Transposed steps take their sources here."""
        self.image = padded[scheme.inner]
        """The part of it on the user's grid."""
        self._p = p = padded.reshape(len(padded), -1)
        self._u, self._split = np.zeros((2, grid.ndim, *p.shape), dtype)
        self._stiffness, self._ambient = scheme.stiffness(), scheme.ambient()
        self._buoyancy = scheme.buoyancy()

        state = (p, self._stiffness, scheme.loss() if medium.absorbs else p[None], medium.absorbs)
        self._damping, self._staggered_damping = scheme.damping(False), scheme.damping(True)
        mass = (self._split, self._ambient, *self._damping, p, medium.absorbs)
        self._velocity = _bound(updates.velocity, self._u, self._buoyancy, *self._staggered_damping)
        self._density = _bound(updates.density, *mass)
        self._pressure = _bound(updates.pressure, *state)
        self._density_transposed = _bound(updates.density_transposed, *mass)
        self._pressure_transposed = _bound(updates.pressure_transposed, *state)

    def clear(self) -> None:
        """Bring the medium to rest."""
        for array in (self._p, self._u, self._split):
            array.fill(0)
        self._spectra.update(0, lambda work, rows: work.fill(0), self._ndim)

    def release(self, image: Array) -> None:
        """Start from this pressure, at rest."""

        def half_step_back(work: Array, rows: slice) -> None:
            gradient = work[:, : rows.stop - rows.start]
            self._u[:, rows] = 0.5 * _part(self._buoyancy, rows) * gradient

        self.clear()
        self.image[...] = image
        self._keep_carried()
        self._split[...] = self._p / (self._ndim * self._stiffness)
        self.commit()
        self._spectra.filter(self._gradient, fan_out=True)
        self._spectra.update(self._ndim, half_step_back, 0)
        self.commit()

    def check(self, source: Array) -> None:
        """Stop if the pressure is out of all proportion to what drove it."""
        if not float(np.abs(self.flat).max()) <= _BLOWN_UP * float(np.abs(source).max()):
            raise SolveError(
                "the wave solver blew up", "lower cfl, and check the medium and its units"
            )

    def commit(self) -> None:
        """Make the next step start from the pressure as it now stands in `flat`."""

        def load(work: Array, rows: slice) -> None:
            work[0, : rows.stop - rows.start] = self._p[rows]

        self._spectra.update(0, load, 1)

    def impose(self, places: Array, values: Array) -> None:
        """Hold the pressure at these flat indices, as a Dirichlet condition."""
        stiffness = self._stiffness.reshape(-1)
        self.flat[places] = values
        shares = values / (self._ndim * stiffness[places % stiffness.size])
        self._split.reshape(self._ndim, -1)[:, places] = shares
        self.commit()

    def step(self) -> None:
        """Advance by one time step."""
        spectra, ndim = self._spectra, self._ndim
        spectra.filter(self._gradient, fan_out=True)
        spectra.update(ndim, self._velocity, ndim)
        spectra.filter(self._divergence)
        self._close_step(ndim, self._density, self._pressure, 1)

    def step_transposed(self) -> None:
        """The transpose of `step`, which takes in the sources in `flat` and clears them."""
        spectra, ndim = self._spectra, self._ndim
        spectra.filter(self._divergence, add_up=True)
        self._close_step(1, self._pressure_transposed, self._density_transposed, ndim)
        spectra.filter(self._gradient)
        spectra.update(ndim, self._velocity, ndim)

    def release_transposed(self) -> Array:
        """The transpose of `release`, after the last transposed step. It takes in the sources."""
        down, across = self._staggered_damping

        def load(work: Array, rows: slice) -> None:
            damping = down[:, rows, None] * across[:, None]
            work[:, : rows.stop - rows.start] = self._u[:, rows] * (1 - 0.5 * damping)

        def add(work: Array, rows: slice) -> None:
            self._p[rows] += work[0, : rows.stop - rows.start]

        self._spectra.update(0, load, self._ndim)
        self._spectra.filter(self._divergence, add_up=True)
        self._spectra.update(1, add, 0)
        down, across = self._damping
        split = (self._split * down[:, :, None] * across[:, None]).mean(axis=0)
        self._p += split / (self._ambient * self._stiffness)
        self._keep_carried()
        return self.image

    def _keep_carried(self) -> None:
        def store(work: Array, rows: slice) -> None:
            self._p[rows] = work[0, : rows.stop - rows.start]

        if self._carried is not None:
            self.commit()
            self._spectra.filter(self._carried)
            self._spectra.update(1, store, 0)

    def _close_step(self, taken: int, first: Update, second: Update, given: int) -> None:
        """Two updates with the loss filter between them. Without loss, they are one pass."""
        if self._absorbs:
            self._spectra.update(taken, first, 2)
            self._spectra.filter(self._loss)
            self._spectra.update(2, second, given)
        else:
            self._spectra.update(taken, lambda *slab: (first(*slab), second(*slab)), given)


def _bound(update: Callable[..., None], *state: object) -> Update:
    return lambda work, rows: update(work, rows.start, rows.stop, *state)


def _part(maps: Array, rows: slice) -> Array:
    return maps if maps.shape[1] == 1 else maps[:, rows]
