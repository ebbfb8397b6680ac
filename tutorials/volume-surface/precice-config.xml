<?xml version="1.0" encoding="UTF-8" ?>
<precice-configuration>
  <log>
    <sink filter="%Severity% > info and %Rank% = 0" />
  </log>

  <!-- The concentration on the surface, and what binds at each node in a unit of time. -->
  <data:scalar name="Bound" />
  <data:scalar name="Binding" />

  <mesh name="Volume-Mesh" dimensions="3">
    <use-data name="Bound" />
    <use-data name="Binding" />
  </mesh>
  <mesh name="Surface-Mesh" dimensions="3">
    <use-data name="Bound" />
    <use-data name="Binding" />
  </mesh>

  <!-- Whatever leaves the volume reaches the surface, on any pair of meshes. -->
  <participant name="Volume">
    <provide-mesh name="Volume-Mesh" />
    <receive-mesh name="Surface-Mesh" from="Surface" />
    <read-data name="Bound" mesh="Volume-Mesh" />
    <write-data name="Binding" mesh="Volume-Mesh" />
    <mapping:nearest-projection direction="read" from="Surface-Mesh" to="Volume-Mesh" constraint="consistent" />
    <mapping:nearest-projection direction="write" from="Volume-Mesh" to="Surface-Mesh" constraint="conservative" />
  </participant>

  <participant name="Surface">
    <provide-mesh name="Surface-Mesh" />
    <read-data name="Binding" mesh="Surface-Mesh" />
    <write-data name="Bound" mesh="Surface-Mesh" />
  </participant>

  <m2n:sockets acceptor="Volume" connector="Surface" />

  <coupling-scheme:serial-implicit>
    <participants first="Volume" second="Surface" />
    <max-time value="1" />
    <time-window-size value="0.1" />
    <max-iterations value="50" />
    <exchange data="Binding" mesh="Surface-Mesh" from="Volume" to="Surface" substeps="true" />
    <exchange data="Bound" mesh="Surface-Mesh" from="Surface" to="Volume" initialize="true" substeps="true" />
    <relative-convergence-measure data="Bound" mesh="Surface-Mesh" limit="1e-8" />
    <acceleration:IQN-ILS>
      <data name="Bound" mesh="Surface-Mesh" />
      <initial-relaxation value="0.9" />
    </acceleration:IQN-ILS>
  </coupling-scheme:serial-implicit>
</precice-configuration>
