"""The collocation points of a mesh. A panel of degree p has p + 1 points and p + 1 unknowns."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from symrisk.model.arrays import Array
from symrisk.numeric.mesh import Mesh
from symrisk.numeric.polynomials import Indices, Mask, Numbers, bases, radau_interior

_INSET = 1e-6  # an end point lies just inside its panel, so that every coefficient is one-sided


@dataclass(frozen=True, eq=False)
class Nodes:
    """Each panel has its two ends, and Radau's points for the end that the surplus moves from."""

    edges: Array
    degrees: Indices
    rising: Mask  # for each panel, whether the surplus moves up at the scale of its points
    owner: Indices  # for each point, its panel
    place: Array  # s in that panel
    basis: Array  # (f, h f', h^2 f''), point, unknown of the panel
    resting: Indices  # the end points at which the surplus has no drift and no variance
    trapped: Indices  # those among them where it has no jumps either

    @cached_property
    def starts(self) -> Indices:
        """The first point, and the first unknown, of each panel; then their number."""
        return np.append(0, np.cumsum(self.degrees + 1))

    @cached_property
    def width(self) -> Array:
        return np.diff(self.edges)[self.owner]

    @cached_property
    def points(self) -> Array:
        low, high = self.edges[self.owner], self.edges[self.owner + 1]
        inside = np.maximum(low * (1 + 1e-15), 1e-40 * high)
        return np.asarray(np.clip(low + self.width * self.place, inside, high * (1 - 1e-15)))

    @cached_property
    def used(self) -> Mask:
        """Which entries of a row of coefficients each panel has."""
        return np.asarray(np.arange(self.basis.shape[2]) <= self.degrees[:, None])

    def distance(self, edge: Indices | int, point: Indices | slice, sign: int) -> Array:
        """From points to edges that lie in the direction `sign`, without rounding the points."""
        owner, place, width = self.owner[point], self.place[point], self.width[point]
        if sign > 0:
            return np.asarray(self.edges[edge] - self.edges[owner + 1] + width * (1 - place))
        return np.asarray(self.edges[owner] - self.edges[edge] + width * place)

    def by_panel(self, unknowns: Numbers, count: int) -> Numbers:
        """The unknowns (in the last axis) of the first `count` panels, as a row for each panel."""
        used = self.used[:count]
        rows = np.zeros((*unknowns.shape[:-1], *used.shape), dtype=unknowns.dtype)
        rows[..., used] = unknowns
        return rows


def nodes_of(mesh: Mesh, fine: bool) -> Nodes:
    landscape, edges, degrees = mesh.landscape, mesh.edges, mesh.degrees(fine)
    middle = edges[:-1] + mesh.widths / 2
    rising = landscape.dynamics.at_scale(middle, mesh.widths / degrees**2)[0] >= 0
    most = int(degrees.max())
    tables = [_table(p, up, most) for p, up in zip(degrees.tolist(), rising.tolist(), strict=True)]
    place = np.concatenate([table[0] for table in tables])
    basis = np.concatenate([table[1] for table in tables], axis=1)
    starts = np.append(0, np.cumsum(degrees + 1))
    resting, trapped = [], []
    for region, approaches in enumerate(landscape.ends):
        for end, approach in enumerate(approaches):
            if approach.still and (approach.attracting or not approach.quiet):
                edge = np.searchsorted(edges, landscape.bounds[region + end])
                point, degree = starts[edge] - end, degrees[edge - end]
                place[point] = abs(end - 1e-13)  # on its own side of a step that an atom lands on
                basis[:, point, : degree + 1] = bases(place[point : point + 1], degree)[:, 0]
                resting.append(point)
                trapped += [point] * approach.quiet
    owner = np.repeat(np.arange(len(degrees)), degrees + 1)
    rest, traps = np.array(resting, dtype=np.intp), np.array(trapped, dtype=np.intp)
    return Nodes(edges, degrees, rising, owner, place, basis, rest, traps)


@cache
def _table(degree: int, rising: bool, most: int) -> tuple[Array, Array]:
    inner, inset = radau_interior(degree), _INSET / degree**2
    place = np.concatenate([[inset], inner if rising else 1 - inner[::-1], [1 - inset]])
    return place, np.pad(bases(place, degree), ((0, 0), (0, 0), (0, most - degree)))
