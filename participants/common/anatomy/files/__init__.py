"""Readers of meshes and fibre files. `mesh_file.read_mesh_file` chooses among the formats of meshes."""
