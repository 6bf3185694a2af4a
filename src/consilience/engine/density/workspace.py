"""A density's scratch space, through which Python and the samplers call its native code."""

import ctypes

import numpy as np

from consilience.engine.density import driver
from consilience.engine.density.density import Density
from consilience.engine.density.whitening import Whitening
from consilience.language.maths.arrays import Array, Index
from consilience.language.native import engine
from consilience.language.native.records import address_of


class Workspace:
    """One thread's scratch space for a density, through which its native code is called.

    The `seed` serves discrete parameters. Setting `stop[0]` makes every evaluation fail.
    """

    def __init__(
        self, density: Density, stop: Index | None = None, seed: int = 0, whitening: Whitening | None = None
    ) -> None:
        self.density, sites = density, density.sites
        self.whitening = whitening = whitening or Whitening.none(len(density.smooth))
        originals = np.flatnonzero(sites.table[:, driver.COPIES])
        self._bits = np.random.PCG64(seed)
        self.context = driver.Context(
            forward=density.forward,
            forward_runs=len(density.forward),
            backward=density.backward,
            backward_runs=len(density.backward),
            values=density.initial_values.copy(),
            adjoints=np.zeros_like(density.initial_values),
            varying=density.varying,
            smooth=density.smooth,
            rank=len(whitening.stretches),
            measures=whitening.measures,
            pushes=whitening.pushes(1),
            pulls=whitening.pushes(-1),
            layers=len(whitening.leaders),
            leaders=whitening.leaders,
            knots=whitening.knots,
            shifts=whitening.shifts,
            leading=np.zeros(len(whitening.leaders)),
            mapped=np.zeros(len(density.smooth)),
            places=density.parameter_places,
            parameters=density.dimension,
            sites=sites.table,
            summed=sites.summed,
            originals=originals,
            distinct=len(originals),
            members=sites.members,
            runs=sites.runs,
            changed=sites.changed,
            weights=np.zeros(sites.table[:, driver.STATES].max()),
            uniform=ctypes.cast(self._bits.ctypes.next_double, ctypes.c_void_p).value or 0,
            generator=self._bits.ctypes.state_address,
            stop=np.zeros(1, np.int64) if stop is None else stop,
            failures=np.zeros(1, np.int64),
            draws=0,
        )
        self.address = address_of(self.context)
        self.free = self.context.values[: density.dimension]

    @property
    def point(self) -> Array:
        """The smooth parameters, in NUTS's own coordinates."""
        free = self.free[self.density.smooth]
        return self.whitening.undone(free) if self.whitening.cost else free

    def log_density(self, free: Array) -> tuple[float, Array]:
        """The log density, less its constant, and its gradient. A rejected point has -inf.

        The coordinates of parameters that are summed out play no part.
        """
        self.free[:] = free
        point, result = self.point, np.zeros(1)
        slopes = np.zeros_like(point)
        arrays = (point.ctypes.data, slopes.ctypes.data, result.ctypes.data)
        rejected = engine.call(self.density.program.log_density, len(point), *arrays, self.address)
        return (-np.inf if rejected else float(result[0])), self.context.adjoints[: len(self.free)].copy()

    @property
    def parameter_values(self) -> Array:
        """The parameters' values at the point last evaluated, with a draw for each that is summed out."""
        point, draw = self.point, np.zeros(len(self.free))
        engine.call(self.density.program.record, len(point), point.ctypes.data, draw.ctypes.data, self.address)
        return draw
