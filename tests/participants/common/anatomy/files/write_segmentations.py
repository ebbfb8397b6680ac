"""Writes the files in segmentations/ with SimpleITK and VTK, which the project does not install.

The image has one voxel of the label 3 at (1, 2, 3), and a block of the label 1. The surfaces are a box of
2 x 4 x 6 about the point (1, 2, 3).
"""

from pathlib import Path

import numpy as np
import SimpleITK as sitk
import vtk

folder = Path(__file__).parent / "segmentations"
folder.mkdir(exist_ok=True)

labels = np.zeros((6, 5, 4), np.int16)
labels[:2], labels[3, 2, 1] = 1, 3
image = sitk.GetImageFromArray(labels)
image.SetSpacing((0.5, 1.0, 2.0))
image.SetOrigin((10, 20, 30))
image.SetDirection((0, -1, 0, 1, 0, 0, 0, 0, 1))
print("the voxel is at", image.TransformIndexToPhysicalPoint((1, 2, 3)), "mm in LPS")
for name, is_compressed in [
    ("a.nrrd", True),
    ("b.nhdr", False),
    ("c.mha", True),
    ("d.mhd", False),
    ("e.nii.gz", True),
]:
    sitk.WriteImage(image, folder / name, is_compressed)

box = vtk.vtkCubeSource()
box.SetBounds(0, 2, 0, 4, 0, 6)
triangles, strips = vtk.vtkTriangleFilter(), vtk.vtkStripper()
triangles.SetInputConnection(box.GetOutputPort())
strips.SetInputConnection(triangles.GetOutputPort())
for name, writer, source, mode in [
    ("appended.vtp", vtk.vtkXMLPolyDataWriter(), box, "SetDataModeToAppended"),
    ("strips.vtp", vtk.vtkXMLPolyDataWriter(), strips, "SetDataModeToAscii"),
    ("binary.vtk", vtk.vtkPolyDataWriter(), strips, "SetFileTypeToBinary"),
    ("text.vtk", vtk.vtkPolyDataWriter(), box, "SetFileTypeToASCII"),
    ("binary.ply", vtk.vtkPLYWriter(), box, "SetFileTypeToBinary"),
    ("text.ply", vtk.vtkPLYWriter(), box, "SetFileTypeToASCII"),
    ("quads.obj", vtk.vtkOBJWriter(), box, "Modified"),
]:
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetFileName(str(folder / name))
    getattr(writer, mode)()
    writer.Write()
