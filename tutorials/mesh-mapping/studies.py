"""Each study maps a smooth field on meshes of n cells a side, and returns the errors at the targets."""

from collections.abc import Callable
from functools import partial
from itertools import permutations

import numpy as np

from adapter.mapping import Composite, ElementMapping, ElementMesh, Geometry, RadialBasis, build_mapper

PROBES = np.random.default_rng(0).uniform(0.2, 0.8, (2000, 3))
"""They keep clear of the boundary, where radial basis functions lose an order or two."""


def field(x: np.ndarray) -> np.ndarray:
    return np.sin(2 * x[:, 0] + 1) * np.cos(3 * x[:, 1] - x[:, -1])


def grid(*axes: np.ndarray) -> np.ndarray:
    """Smoothly distorted. The faces of the unit cube stay where they are."""
    x = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
    return x + 0.05 * np.sin(np.pi * x) * np.cos(3 * np.roll(x, 1, axis=-1))


def cube(n: int, dimensions: int = 3, degree: int = 1) -> ElementMesh:
    return ElementMesh.structured(grid(*[np.linspace(0, 1, degree * n + 1)] * dimensions), degree)


def simplices(mesh: ElementMesh) -> np.ndarray:
    """One for each way along the edges from an element's first corner to its last."""
    ways = [np.cumsum([0, *steps]) for steps in permutations(2 ** np.arange(mesh.dimensions))]
    return mesh.blocks[0][1][:, ways].reshape(-1, mesh.dimensions + 1)


def in_volume(method: str, n: int) -> np.ndarray:
    mesh = cube(n)
    mapper = build_mapper(method, "consistent", Geometry(mesh.nodes, tetrahedra=simplices(mesh)), PROBES)
    return mapper(field(mesh.nodes)) - field(PROBES)


def on_surface(n: int) -> np.ndarray:
    mesh = cube(n, 2)
    nodes, probes = (np.column_stack((x[:, :2], 0.3 * np.sin(3 * x[:, 0]))) for x in (mesh.nodes, PROBES))
    mapper = build_mapper(
        "nearest-projection", "consistent", Geometry(nodes, triangles=simplices(mesh)), probes
    )
    return mapper(field(nodes)) - field(probes)


def radial(method: str, basis: RadialBasis, n: int) -> np.ndarray:
    nodes = cube(n, 2).nodes
    return build_mapper(method, "consistent", nodes, PROBES[:, :2], basis)(field(nodes)) - field(
        PROBES[:, :2]
    )


def reverse(degree: int, n: int) -> np.ndarray:
    mesh = cube(n, degree=degree)
    return ElementMapping(PROBES, mesh).reverse(field(mesh.nodes)) - field(PROBES)


def fibres_to_volume(n: int, boundary: bool = False) -> np.ndarray:
    """A node on the boundary has points on one side only, so its mean is of first order."""
    across, mesh = (np.arange(2 * n) + 0.5) / (2 * n), cube(n)
    fibres = grid(across, across, np.linspace(0, 1, 3 * n + 1)).reshape(-1, 3)
    errors = ElementMapping(fibres, mesh).forward(field(fibres)) - field(mesh.nodes)
    return errors[(np.abs(mesh.nodes - 0.5) > 0.5 - 1e-9).any(axis=1) == boundary]


def volume_to_composite(n: int) -> np.ndarray:
    """The source is the coarser, so most nodes get nothing and are interpolated in it."""
    x, source = np.linspace(0, 1, n + 1), cube(n // 2)
    muscle, fat = (
        ElementMesh.structured(grid(x, part, x)) for part in (x[: 3 * n // 4 + 1], x[3 * n // 4 :])
    )
    both = Composite([muscle, fat])
    return ElementMapping(source, both).forward(field(source.nodes)) - field(both.nodes)


SPLINES = RadialBasis("thin-plate-splines", "on")
STUDIES: dict[str, tuple[Callable[[int], np.ndarray], float]] = {
    "nearest-neighbor": (partial(in_volume, "nearest-neighbor"), 1),
    "nearest-projection": (on_surface, 2),
    "linear-cell-interpolation": (partial(in_volume, "linear-cell-interpolation"), 2),
    "global RBF, thin-plate splines": (partial(radial, "rbf-global-direct", SPLINES), 4),
    "partition of unity, volume splines": (partial(radial, "rbf", RadialBasis("volume-splines")), 2),
    "element, reverse, linear": (partial(reverse, 1), 2),
    "element, reverse, quadratic": (partial(reverse, 2), 3),
    "fibres to a volume, inside": (fibres_to_volume, 2),
    "fibres to a volume, boundary": (partial(fibres_to_volume, boundary=True), 1),
    "volume to a composite": (volume_to_composite, 2),
}
"""With the order that theory gives."""
