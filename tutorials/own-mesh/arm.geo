// A bent, tapered muscle under fat of uneven thickness, in mm: gmsh -3 arm.geo
SetFactory("OpenCASCADE");

z[] = {0, 20, 40, 60, 80};
radius[] = {5, 8.5, 10, 8, 4.5};
bend[] = {0, 3.5, 5, 3.5, 0};
For layer In {0:1}
  For i In {0:4}
    n = 10 * layer + i + 1;
    Ellipse(n) = {bend[i], 0.8 * layer, z[i], 1.3 * radius[i] + 3 * layer, radius[i] + 3 * layer};
    Curve Loop(100 + n) = {n};
  EndFor
EndFor
ThruSections(1) = {101:105};
ThruSections(2) = {111:115};
BooleanFragments{ Volume{1, 2}; Delete; }{}

Physical Volume("muscle") = {1};
Physical Volume("fat") = {2};
Physical Surface("origin") = Surface In BoundingBox{-50, -50, -1, 50, 50, 1};
Physical Surface("insertion") = Surface In BoundingBox{-50, -50, 79, 50, 50, 81};
Mesh.MeshSizeMax = 4;
