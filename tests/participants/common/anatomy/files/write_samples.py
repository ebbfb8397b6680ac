"""Has Gmsh and VTK write the files in samples/. It needs their Python packages, which the tests do not.

The mesh is a box of 1.2 x 0.6 x 6 in two volumes that meet at z = 4. The field "place" is the position.
"""

import os
from pathlib import Path

import gmsh
import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

os.chdir(Path(__file__).with_name("samples"))


def build(mixed=False, order=1):
    gmsh.clear()
    occ = gmsh.model.occ
    if mixed:  # hexahedra, then prisms
        for corner, length, recombine in ((0, 4, True), (4, 2, False)):
            face = occ.addRectangle(0, 0, corner, 1.2, 0.6)
            occ.extrude([(2, face)], 0, 0, length, [2], recombine=True)
            occ.synchronize()
            if recombine:
                gmsh.model.mesh.setRecombine(2, face)
    else:
        occ.fragment([(3, occ.addBox(0, 0, 0, 1.2, 0.6, 4))], [(3, occ.addBox(0, 0, 4, 1.2, 0.6, 2))])
    occ.synchronize()
    ends = [gmsh.model.getEntitiesInBoundingBox(-1, -1, z - 0.1, 2, 2, z + 0.1, 2)[0][1] for z in (0, 6)]
    for dimension, entities, number, name in [
        (3, [2], 1, "distal"),
        (3, [1, 2], 2, "muscle"),
        (2, ends, 3, "ends"),
        (2, ends[:1], 4, "origin"),
        (2, ends[1:], 5, "insertion"),
    ]:
        gmsh.model.addPhysicalGroup(dimension, entities, number, name)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)


def write(name, **options):
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(name)
    for key in options:
        gmsh.option.setNumber(f"Mesh.{key}", 4.1 if key == "MshFileVersion" else 0)


def write_with_data(name, version, binary):
    numbers, points, _ = gmsh.model.mesh.getNodes()
    order = np.random.default_rng(0).permutation(len(numbers))
    cells, _ = gmsh.model.mesh.getElementsByType(4)
    centres = gmsh.model.mesh.getBarycenters(4, -1, False, True).reshape(-1, 3)
    write(name, MshFileVersion=version, Binary=binary)
    gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    for title, kind, tags, values in (
        ("place", "NodeData", numbers[order], points.reshape(-1, 3)[order]),
        ("centre", "ElementData", cells[::-1], centres[::-1]),
    ):
        view = gmsh.view.add(title)
        gmsh.view.addHomogeneousModelData(view, 0, gmsh.model.getCurrent(), kind, tags, values.ravel(), 0, 3)
        gmsh.view.write(view, name, True)
        gmsh.view.remove(view)
    gmsh.option.setNumber("Mesh.Binary", 0)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)


gmsh.initialize()
gmsh.option.setNumber("General.Verbosity", 1)
gmsh.option.setNumber("Mesh.MeshSizeMin", 2)
build()
write("2.2.msh", MshFileVersion=2.2)
write("2.2-binary.msh", MshFileVersion=2.2, Binary=1)
write("2.2-parametric.msh", MshFileVersion=2.2, SaveParametric=1)
write("2.2-save-all.msh", MshFileVersion=2.2, SaveAll=1)
write("4.0.msh", MshFileVersion=4.0)
write("4.1-save-all-parametric.msh", SaveAll=1, SaveParametric=1)
write_with_data("4.1-data.msh", 4.1, 0)
write_with_data("4.1-data-binary.msh", 4.1, 1)
for suffix in ("inp", "vtk", "mesh", "bdf", "su2", "med"):
    write(f"gmsh.{suffix}")
gmsh.model.mesh.partition(2)
write("4.1-partitioned.msh")
build(order=2)
write("4.1-quadratic-binary.msh", Binary=1)
build(mixed=True)
write("4.1-hexahedra-and-prisms.msh")


def piece(start, end, tag):
    """Voxels, as ParaView's filters make them of an image."""
    image = vtk.vtkImageData()
    image.SetDimensions(3, 2, end - start + 1)
    image.SetSpacing(0.6, 0.6, 1)
    image.SetOrigin(0, 0, start)
    cells = vtk.vtkAppendFilter()
    cells.AddInputData(image)
    cells.Update()
    grid = cells.GetOutput()
    for data, name, values in (
        (grid.GetPointData(), "place", vtk_to_numpy(grid.GetPoints().GetData())),
        (grid.GetCellData(), "zeros", np.zeros(grid.GetNumberOfCells(), np.int32)),
        (grid.GetCellData(), "material", np.full(grid.GetNumberOfCells(), tag, np.int32)),
    ):
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        data.AddArray(array)
    return grid


source = vtk.vtkProgrammableSource()


def produce():
    information = source.GetOutputInformation(3)
    number = information.Get(vtk.vtkStreamingDemandDrivenPipeline.UPDATE_PIECE_NUMBER())
    source.GetUnstructuredGridOutput().ShallowCopy(piece(4, 6, 1) if number else piece(0, 4, 2))


source.SetExecuteMethod(produce)
source.GetUnstructuredGridOutput()
source.UpdateInformation()
source.GetOutputInformation(3).Set(vtk.vtkAlgorithm.CAN_HANDLE_PIECE_REQUEST(), 1)
for name, steps in {
    "pieces-ascii.vtu": ["SetDataModeToAscii"],
    "pieces-appended.vtu": [],
    "pieces-raw.vtu": ["EncodeAppendedDataOff", "SetCompressorTypeToNone", "SetHeaderTypeToUInt64"],
    "pieces-inline-big-endian.vtu": [
        "SetDataModeToBinary",
        "SetCompressorTypeToLZMA",
        "SetByteOrderToBigEndian",
    ],
    "parallel.pvtu": [],
}.items():
    writer = (
        vtk.vtkXMLPUnstructuredGridWriter() if name.endswith("pvtu") else vtk.vtkXMLUnstructuredGridWriter()
    )
    writer.SetInputConnection(source.GetOutputPort(3))
    writer.SetFileName(name)
    writer.SetNumberOfPieces(2)
    if name.endswith("pvtu"):
        writer.SetEndPiece(1)
    for step in steps:
        getattr(writer, step)()
    writer.Write()

whole = vtk.vtkAppendFilter()
whole.AddInputData(piece(0, 4, 2))
whole.AddInputData(piece(4, 6, 1))
whole.Update()
for name, is_binary in (("legacy.vtk", False), ("legacy-binary.vtk", True)):
    writer = vtk.vtkUnstructuredGridWriter()
    writer.SetInputData(whole.GetOutput())
    writer.SetFileName(name)
    writer.SetFileType(2 if is_binary else 1)
    writer.Write()
