"""Files that Gmsh, VTK, DOLFINx and meshio wrote. write_samples.py describes those in samples/."""

import shutil
from pathlib import Path

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest

from participants.common.anatomy.files.mesh_file import read_mesh_file
from participants.common.anatomy.files.regions import pick_ends, pick_volume
from participants.common.errors import InputError
from tests.participants.common.anatomy.meshes import FAT, MUSCLE, SKIN, layered_box

SAMPLES = Path(__file__).with_name("samples")
WITH_NAMES = [p.name for p in sorted(SAMPLES.glob("*.msh")) if p.name != "2.2-save-all.msh"]
WITH_NAMES += ["gmsh.inp", "gmsh.med"]
OF_MESHIO = "vtk inp mesh meshb med nas vol vol.gz ele su2 f3grid mdpa cgns h5m hmf avs xml post dat"
OF_VTK = [path.name for pattern in ("pieces*", "*.pvtu", "legacy*") for path in sorted(SAMPLES.glob(pattern))]


def length(mesh, tags):
    return pick_volume(mesh, tags, "key").sizes.sum() / (1.2 * 0.6)


@pytest.mark.parametrize("name", WITH_NAMES)
def test_a_cell_belongs_to_all_of_its_groups(name):
    mesh = read_mesh_file(SAMPLES / name)
    assert length(mesh, "muscle") == pytest.approx(6)
    assert length(mesh, "distal") == pytest.approx(2)
    assert length(mesh, ["distal", "muscle"]) == pytest.approx(6)
    if "prisms" not in name:  # its two parts do not share their nodes
        start, end = pick_ends(mesh, pick_volume(mesh, "muscle", "key"), ["origin", "insertion"])
        np.testing.assert_allclose([start.centres[:, 2].max(), end.centres[:, 2].min()], [0, 6], atol=1e-9)


@pytest.mark.parametrize("name", ["gmsh.vtk", "gmsh.mesh", "gmsh.bdf", *OF_VTK])
def test_every_piece_is_read_with_its_tags(name):
    mesh = read_mesh_file(SAMPLES / name, wanted=[])
    assert sorted(length(mesh, tag) for tag in (1, 2)) == pytest.approx([2, 4])


@pytest.mark.parametrize("name", ["4.1-data.msh", "4.1-data-binary.msh", *OF_VTK])
def test_data_lies_where_it_was_put(name):
    mesh = read_mesh_file(SAMPLES / name)
    np.testing.assert_allclose(mesh.vectors["place"], mesh.points, atol=1e-6)
    for block in mesh.blocks:
        if name.endswith("msh") and block.dimension == 3:
            np.testing.assert_allclose(
                block.vectors["centre"], mesh.points[block.cells].mean(axis=1), atol=1e-9
            )


def test_groups_that_gmsh_has_dropped_are_explained():
    with pytest.raises(InputError, match="SaveAll"):
        length(read_mesh_file(SAMPLES / "2.2-save-all.msh"), "muscle")


@pytest.mark.parametrize("name", [path.name for path in sorted(SAMPLES.iterdir())])
def test_a_file_that_was_cut_short_is_refused_or_warned_of(name, tmp_path, caplog):
    path = shutil.copytree(SAMPLES, tmp_path / "copy") / name
    content = path.read_bytes()
    for share in (0, 0.1, 0.3, 0.5)[: 3 if name == "gmsh.inp" else 4]:  # it states no counts
        path.write_bytes(content[: content.rfind(b"\n", 0, int(share * len(content))) + 1])
        caplog.clear()
        try:
            read_mesh_file(path)
        except InputError as error:
            caplog.handler.stream.write(f"{error} cut short")
        assert name in caplog.text
        assert "cut short" in caplog.text


@pytest.mark.parametrize("suffix", OF_MESHIO.split())
def test_the_volume_formats_of_meshio(suffix, tmp_path):
    box = layered_box()
    meshio.write(
        path := tmp_path / f"a.{suffix}", meshio.Mesh(box.points, [("tetra", box.get_cells_type("tetra"))])
    )
    assert pick_volume(read_mesh_file(path), None, "key").sizes.sum() == pytest.approx(1.2 * 0.9 * 3)


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize("name", ["a.xdmf", "text.xdmf", "a.pvd"])
def test_functions_and_tags_of_dolfinx(name, cell, tmp_path):
    kind = getattr(dolfinx.mesh.CellType, cell)
    mesh = dolfinx.mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], [1.2, 0.6, 6]], [2, 1, 6], kind)
    nodal, cellwise = (
        dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, (family, degree, (3,))), name=family)
        for family, degree in (("Lagrange", 1), ("DG", 0))
    )
    nodal.interpolate(lambda x: x)
    cellwise.interpolate(lambda x: x)
    distal = dolfinx.mesh.locate_entities(mesh, 3, lambda x: x[2] > 3.9)
    if name == "a.pvd":
        region = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)), name="region")
        region.x.array[distal] = 7
        with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / name, "w") as file:
            file.write_function([nodal, cellwise, region])
    else:
        encoding = getattr(dolfinx.io.XDMFFile.Encoding, "ASCII" if "text" in name else "HDF5")
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / name, "w", encoding) as file:
            file.write_mesh(mesh)
            file.write_meshtags(dolfinx.mesh.meshtags(mesh, 3, distal, 7), mesh.geometry)
            file.write_function(cellwise)
            file.write_function(nodal)
    found = read_mesh_file(tmp_path / name, wanted=[7])
    assert [length(found, 7), length(found, 0)] == pytest.approx([2, 4])
    np.testing.assert_allclose(found.vectors["Lagrange"], found.points, atol=1e-9)
    (block,) = found.blocks
    np.testing.assert_allclose(block.vectors["DG"], found.points[block.cells].mean(axis=1), atol=1e-9)


def test_the_array_of_tags_is_found_named_or_doubted(tmp_path, caplog):
    box = layered_box()
    cells, tags = box.get_cells_type("tetra"), box.get_cell_data("gmsh:physical", "tetra")
    arrays = {"zeros": 0 * tags, "id": np.arange(len(tags)), "tissue": tags, "part": np.arange(len(tags)) % 2}
    meshio.Mesh(box.points, [("tetra", cells)], {}, {k: [v] for k, v in arrays.items()}).write(
        tmp_path / "a.vtu"
    )
    assert length(read_mesh_file(tmp_path / "a.vtu", wanted=[MUSCLE, FAT, SKIN]), MUSCLE) == pytest.approx(3)
    assert not caplog.messages
    with pytest.raises(InputError, match="several regions"):
        length(read_mesh_file(tmp_path / "a.vtu", wanted=[]), None)
    read_mesh_file(tmp_path / "a.vtu", wanted=[MUSCLE])
    assert '"tissue", but "part"' in caplog.text
    assert read_mesh_file(tmp_path / "a.vtu", "part").blocks[0].tags.tolist() == arrays["part"].tolist()
    with pytest.raises(InputError, match=r'no cell array "prat".*\n.*"part"'):
        read_mesh_file(tmp_path / "a.vtu", "prat")


def test_instances_of_an_abaqus_part_are_put_in_their_places(tmp_path):
    (tmp_path / "nodes.inp").write_text("*Node\n7, 0,0,0\n2, 1,0,0\n*Node\n3, 0,1,0\n4, 0,0,1\n")
    (tmp_path / "a.inp").write_text(
        "*Part, name=Tip\n*Include, input=nodes.inp\n*Element, type=C3D4H\n5, 7, 2,\n 3, 4\n*End Part\n"
        "*Assembly\n*Instance, name=a, part=Tip\n*End Instance\n"
        "*Instance, name=b, part=Tip\n5, 0, 0\n0,0,0, 0,0,1, 90\n*End Instance\n"
        "** a remark\n*Elset, elset=Moved, instance=b, generate\n5, 5, 1\n*End Assembly\n"
    )
    mesh = read_mesh_file(tmp_path / "a.inp")
    np.testing.assert_allclose(pick_volume(mesh, "moved", "key").centres, [[-0.25, 5.25, 0.25]])
    np.testing.assert_allclose(pick_volume(mesh, 0, "key").centres, [[0.25, 0.25, 0.25]])
