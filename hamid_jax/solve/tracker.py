"""A path tracker: it carries a root of f(x) = c₀ to a root of f(x) = c₁.

As the target moves along the line c(t) = c₀ + t (c₁ − c₀), each root follows a path x(t) with

    J(x) dx/dt = c₁ − c₀,   J = ∂f/∂x.

Because c₀ is complex and generic, no two paths meet before t = 1. One step of size h does this:

1. Predict the point at t + h from the path's tangent and curvature.
2. Correct it by one step of Newton's method. The same linear solve gives the new tangent.
3. Accept it if the correction is small beside the predicted move, for a large one may have landed
   on another path. Make the next step longer or shorter accordingly.

At t = 1, steps of size 0 go on correcting until the root has converged. Paths take their steps in
rounds, and after each round those that are still running are packed into new blocks.

See Sommese and Wampler, The Numerical Solution of Systems of Polynomials Arising in Engineering
and Science, on parameter homotopies.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hamid_jax.device.blocks import CPU_CHUNK_ROWS
from hamid_jax.device.placement import accelerator_memory, devices, to_device
from hamid_jax.device.rows import fetch_rows, map_rows, place_rows, select
from hamid_jax.solve.newton import SystemTables, Vectors, correction_and_tangent, to_pairs
from hamid_jax.solve.system import CONVERGED, System, library_of

_DIVERGED = 1e8  # a root of this size has no correct digits left in a quadratic equation
_ROUNDING = 1e-12  # a relative correction that is acceptable after any move
_SAFETY = 0.6  # a step aims at this share of the longest that would be accepted
_LEAST_GROWTH, _MOST_GROWTH = 0.3, 2.5  # of the step size, since one step says little of the next
_ACCURATE_START = 0.01  # of the allowed correction; a larger error in a step's start can spoil it
_FEWEST_SLOTS = 8  # for the roots of one line; the paper's three qubits have as many
_HOST_BATCH_PATHS = _FEWEST_SLOTS * CPU_CHUNK_ROWS  # on each device
_FEWEST_LINES = 32  # on an accelerator, so that the few lines of most calls share a kernel


class StepControl(NamedTuple):
    """Long steps are fast, but a path may jump to a neighbour and leave a root unfound."""

    tolerance: float  # the largest correction, as a share of the predicted move
    first_step: float
    rounds: tuple[int, ...]  # the steps in each; a path that runs longer is given up


# Long steps finish most paths in one round, and over 99% of the paper's trials in all. Each of the
# others takes what the one before left. Rounds lengthen because few paths remain to be packed.
LONG_STEPS = StepControl(0.3, 0.5, (5, 3, 5, 10, 32))
MEDIUM_STEPS = StepControl(0.1, 0.1, (16, 8, 16, 32, 64))
SHORT_STEPS = StepControl(0.03, 0.01, (24, 16, 32, 32, 64, 64, 128, 256, 256))


class Line(NamedTuple):
    """One trial's line of targets."""

    start: Float[Array, "unknowns 2"]  # c₀, as real and imaginary parts
    end: Float[Array, "unknowns 2"]  # c₁
    reach: Float[Array, ""]  # a root that is larger counts as at infinity


class Path(NamedTuple):
    """One path's state."""

    point: Float[Array, "unknowns 2"]  # the last accepted x(t)
    tangent: Float[Array, "unknowns 2"]  # dx/dt
    curvature: Float[Array, "unknowns 2"]  # d²x/dt²
    time: Float[Array, ""]  # t
    step: Float[Array, ""]  # h, for the next step that moves
    error: Float[Array, ""]  # the size of the point's last correction, relative to the point
    correct_first: Bool[Array, ""]  # whether the next step stays at t, only to correct the point
    running: Bool[Array, ""]
    escaped: Bool[Array, ""]  # whether it was stopped on its way to infinity

    @staticmethod
    def at_start(roots: Any, tangents: Any, step: Any, running: Any) -> "Path":
        """The paths from complex `roots`, (..., unknowns)."""
        point, zeros = to_pairs(roots), library_of(roots).zeros(roots.shape[:-1])
        never = zeros > 0
        return Path(
            point=point,
            tangent=to_pairs(tangents),
            curvature=0 * point,
            time=zeros,
            step=zeros + step,
            error=zeros,
            correct_first=never,
            running=running,
            escaped=never,
        )

    @property
    def arrived(self) -> Bool[Array, ""]:
        return (self.time == 1) & (self.error < CONVERGED)

    @property
    def end(self) -> Any:
        """The complex root: ∞ if the path escaped, and NaN if it did not arrive."""
        xp, root = library_of(self.point), self.point[..., 0] + 1j * self.point[..., 1]
        return xp.where(
            self.arrived[..., None], root, xp.where(self.escaped, np.inf, np.nan)[..., None]
        )


def track(system: SystemTables, lines: Line, paths: Path, control: StepControl) -> Path:
    """Advance the running paths, (trials, roots), to their ends, on the device."""
    unknowns, monomials = len(system.mixing), system.monomials.rounds[-1].shape[1]
    for steps in control.rounds:
        if not (running := select(paths.running)):
            break
        paths = map_rows(
            advance_paths,
            (system, control.tolerance, steps),
            lines,
            slots=(paths,),
            where=running,
            into=paths,
            row_bytes=48 * (monomials + 2 * unknowns**2),
            vectorised=True,
        )
    return paths


def track_on_host(
    system: System, roots: np.ndarray, start: np.ndarray, end: np.ndarray, control: StepControl
) -> np.ndarray:
    """The ends of the paths from complex `roots`, (..., roots, unknowns), along the lines from
    `start` to `end`, (..., unknowns).

    They are laid out as a sweep's batch is, so that on a CPU the two share a compiled kernel.
    """
    lines_shape = np.broadcast_shapes(roots.shape[:-2], start.shape[:-1], end.shape[:-1])
    count, unknowns = roots.shape[-2:]
    start, end = (
        np.broadcast_to(each, (*lines_shape, unknowns)).reshape(-1, unknowns)
        for each in (start, end)
    )
    slots = np.full((len(start), _slots_for(count), unknowns), np.nan, complex)
    slots[:, :count] = np.broadcast_to(roots, (*lines_shape, count, unknowns)).reshape(
        -1, count, unknowns
    )
    no_limit: Any = np.full(len(start), np.inf)
    lines = Line(to_pairs(start), to_pairs(end), no_limit)
    paths = Path.at_start(slots, 0 * slots, control.first_step, np.isfinite(slots).all(axis=2))
    paths = paths._replace(correct_first=paths.running)  # which finds the tangent
    # An accelerator has blocks of another size, so there the padding would only be moved about.
    fewest = _HOST_BATCH_PATHS // slots.shape[1] if accelerator_memory() is None else _FEWEST_LINES
    capacity = max(fewest, len(start)) * len(devices())
    placed = jax.tree.map(lambda array: place_rows(array, capacity), (lines, paths))
    # Packing pays only among thousands of paths, so all rounds but the longest are joined.
    control = control._replace(rounds=(sum(control.rounds[:-2]), *control.rounds[-2:]))
    tracked = track(to_device(SystemTables.of(system)), placed[0], placed[1], control)
    with np.errstate(invalid="ignore"):  # a path that diverged can hold ∞
        ends = fetch_rows(tracked, len(start)).end
    return ends[:, :count].reshape(*lines_shape, count, unknowns)


def _slots_for(roots: int) -> int:
    """Few sizes, since each compiles, and monodromy finds its roots a few at a time."""
    slots = _FEWEST_SLOTS
    while slots < roots:
        slots *= _FEWEST_SLOTS
    return slots


def advance_paths(shared: tuple[SystemTables, Array, Array], line: Line, path: Path) -> Path:
    """One round for a block of paths, which is worked on with the paths as the last axis."""
    system, tolerance, steps = shared
    line, path = jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), (line, path))

    def unfinished(state: tuple[Array, Path]) -> Array:
        taken, path = state
        return (taken < steps) & ~path.arrived.all()

    def advance(state: tuple[Array, Path]) -> tuple[Array, Path]:
        taken, path = state
        return taken + 1, _take_step(system, tolerance, line, path)

    _, path = jax.lax.while_loop(unfinished, advance, (jnp.zeros((), int), path))
    escaped = ~path.arrived & _ends_beyond(line.reach, path)
    running = ~path.arrived & ~escaped & (_norm(path.point) < _DIVERGED)
    path = path._replace(running=running, escaped=escaped)
    return jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), path)


def _take_step(system: SystemTables, tolerance: Array, line: Line, path: Path) -> Path:
    h = jnp.where(path.correct_first, 0.0, jnp.minimum(path.step, 1 - path.time))
    time = jnp.where(h >= 1 - path.time, 1.0, path.time + h)
    move = h * (path.tangent + h / 2 * path.curvature)
    predicted = path.point + move

    velocity = line.end - line.start
    target = line.end - (1 - time) * velocity  # from the end, so that it is exact there
    correction, tangent = correction_and_tangent(system, predicted, target, velocity)

    size = 1 + _norm(predicted)
    error, allowed = _norm(correction) / size, tolerance * _norm(move) / size + _ROUNDING
    moved = h > 0
    accepted = (error < allowed) | ~moved
    # The error grows as h³ and the allowed error as h, so their ratio as h².
    growth = jnp.nan_to_num(_SAFETY * jnp.sqrt(allowed / error), nan=_LEAST_GROWTH)
    return path._replace(
        point=jnp.where(accepted, predicted + correction, path.point),
        tangent=jnp.where(accepted, tangent, path.tangent),
        curvature=jnp.where(accepted & moved, (tangent - path.tangent) / h, path.curvature),
        time=jnp.where(accepted, time, path.time),
        step=jnp.where(moved, h * jnp.clip(growth, _LEAST_GROWTH, _MOST_GROWTH), path.step),
        error=jnp.where(accepted, error, path.error),
        correct_first=~accepted & (path.error > _ACCURATE_START * allowed),
    )


def _ends_beyond(reach: Array, path: Path) -> Array:
    """Whether the path would end beyond `reach` even if it now fell as fast as it can.

    The fastest fall is that from a double pole, |x| ∝ (t − t₀)⁻², which lies 2 |x| / |dx/dt| back.
    Poles are simple in a parameter, and so double in an unknown that is its square.
    """
    size = _norm(path.point)
    since_pole = 2 * size / _norm(path.tangent)
    return size / (1 + (1 - path.time) / since_pole) ** 2 > reach


def _norm(z: Vectors) -> Float[Array, " paths"]:
    return jnp.sqrt(sum(row**2 for row in z.reshape(-1, z.shape[-1])))
