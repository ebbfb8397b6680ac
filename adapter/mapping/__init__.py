"""Mappings of data between meshes. Each is built once, as a linear operator."""

from adapter.mapping.geometry import Geometry
from adapter.mapping.operators import Mapper, build_mapper

__all__ = ["Geometry", "Mapper", "build_mapper"]
