"""The pointwise parts of a k-space time step and of its transpose.

Each works on rows `start` to `stop` of the state, whose trailing axes are flattened. `work` holds
those rows of the filtered fields on entry, and those of the fields to be filtered on return. The
damping of the absorbing layer for axis `a` is `down[a, row] * across[a, column]`. A coefficient
that is the same everywhere comes as a single row, which stays in the cache.
"""

from __future__ import annotations

from usrecon_cli.base.arrays import Array
from usrecon_cli.base.jit import kernel


@kernel
def velocity(
    work: Array, start: int, stop: int, u: Array, buoyancy: Array, down: Array, across: Array
) -> None:
    """∇p in, u out. The transpose takes this very step."""
    for axis in range(len(u)):
        for row in range(start, stop):
            field, own = work[axis, row - start], u[axis, row]
            scale = buoyancy[axis, row % buoyancy.shape[1]]
            outer, inner = down[axis, row], across[axis]
            for j in range(field.size):
                damping = outer * inner[j]
                value = damping * (damping * own[j] - scale[j] * field[j])
                own[j] = value
                field[j] = value


@kernel
def density(
    work: Array,
    start: int,
    stop: int,
    split: Array,
    ambient: Array,
    down: Array,
    across: Array,
    total: Array,
    absorbs: bool,
) -> None:
    """Each ∂u/∂x in. The density goes to `total`; with absorption, ρ₀∇·u and the density go out."""
    for row in range(start, stop):
        rho0, whole = ambient[row % len(ambient)], total[row]
        whole[:] = 0
        for axis in range(len(split)):
            field, own = work[axis, row - start], split[axis, row]
            outer, inner = down[axis, row], across[axis]
            for j in range(field.size):
                damping = outer * inner[j]
                value = damping * (damping * own[j] - rho0[j] * field[j])
                own[j] = value
                whole[j] += value
        if absorbs:
            first, second = work[0, row - start], work[1, row - start]
            if len(split) == 3:
                third = work[2, row - start]
                for j in range(first.size):
                    second[j] += third[j]
            for j in range(first.size):
                first[j] = rho0[j] * (first[j] + second[j])
                second[j] = whole[j]


@kernel
def pressure(
    work: Array, start: int, stop: int, total: Array, stiffness: Array, loss: Array, absorbs: bool
) -> None:
    """The two loss terms in, if any. The density in `total` becomes the pressure, and goes out."""
    for row in range(start, stop):
        first, second, own = work[0, row - start], work[1, row - start], total[row]
        c2 = stiffness[row % len(stiffness)]
        if absorbs:
            tau, eta = loss[0, row % loss.shape[1]], loss[1, row % loss.shape[1]]
            for j in range(own.size):
                own[j] += tau[j] * first[j] + eta[j] * second[j]
        for j in range(own.size):
            value = c2[j] * own[j]
            own[j] = value
            first[j] = value


@kernel
def pressure_transposed(
    work: Array, start: int, stop: int, total: Array, stiffness: Array, loss: Array, absorbs: bool
) -> None:
    """∇·u in, added to the sources in `total`, which becomes c² times that. Loss terms go out."""
    for row in range(start, stop):
        first, second, own = work[0, row - start], work[1, row - start], total[row]
        c2 = stiffness[row % len(stiffness)]
        for j in range(own.size):
            own[j] = c2[j] * (own[j] + first[j])
        if absorbs:
            tau, eta = loss[0, row % loss.shape[1]], loss[1, row % loss.shape[1]]
            for j in range(own.size):
                first[j] = tau[j] * own[j]
                second[j] = eta[j] * own[j]


@kernel
def density_transposed(
    work: Array,
    start: int,
    stop: int,
    split: Array,
    ambient: Array,
    down: Array,
    across: Array,
    total: Array,
    absorbs: bool,
) -> None:
    """The two loss terms in, if any; what each axis's derivative acts on out. Clears `total`."""
    for row in range(start, stop):
        rho0, whole = ambient[row % len(ambient)], total[row]
        first, second = work[0, row - start], work[1, row - start]
        if absorbs:
            for j in range(whole.size):
                whole[j] += second[j]
                first[j] *= rho0[j]
        else:
            first[:] = 0
        for axis in range(len(split)):
            own, outer, inner = split[axis, row], down[axis, row], across[axis]
            for j in range(own.size):
                damping = outer * inner[j]
                own[j] = damping * (damping * own[j] + rho0[j] * whole[j])
        for axis in range(1, len(split)):
            field, own = work[axis, row - start], split[axis, row]
            for j in range(own.size):
                field[j] = first[j] - own[j]
        own = split[0, row]
        for j in range(own.size):
            first[j] -= own[j]
        whole[:] = 0
