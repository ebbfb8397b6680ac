<?xml version="1.0" encoding="UTF-8" ?>
<precice-configuration>
  <log>
    <sink filter="%Severity% > info and %Rank% = 0" />
  </log>

  <data:scalar name="Activation" />
  <data:vector name="Traction" />
  <data:vector name="Displacement" />

  <mesh name="Muscle-Mesh" dimensions="3"><use-data name="Activation" /></mesh>
  <mesh name="Mechanics-Mesh" dimensions="3"><use-data name="Activation" /></mesh>
  <mesh name="Mechanics-Origin-Mesh" dimensions="3"><use-data name="Traction" /><use-data name="Displacement" /></mesh>
  <mesh name="TendonOrigin-Mesh" dimensions="3"><use-data name="Traction" /><use-data name="Displacement" /></mesh>
  <mesh name="Mechanics-Insertion-Mesh" dimensions="3"><use-data name="Traction" /><use-data name="Displacement" /></mesh>
  <mesh name="TendonInsertion-Mesh" dimensions="3"><use-data name="Traction" /><use-data name="Displacement" /></mesh>

  <participant name="Muscle">
    <provide-mesh name="Muscle-Mesh" />
    <write-data name="Activation" mesh="Muscle-Mesh" />
  </participant>

  <!-- Under a conservative mapping the traction travels as nodal forces, so none of it is lost. -->
  <participant name="Mechanics">
    <provide-mesh name="Mechanics-Mesh" />
    <receive-mesh name="Muscle-Mesh" from="Muscle" />
    <read-data name="Activation" mesh="Mechanics-Mesh" />
    <mapping:linear-cell-interpolation direction="read" from="Muscle-Mesh" to="Mechanics-Mesh" constraint="consistent" />

    <provide-mesh name="Mechanics-Origin-Mesh" />
    <receive-mesh name="TendonOrigin-Mesh" from="TendonOrigin" />
    <write-data name="Traction" mesh="Mechanics-Origin-Mesh" />
    <read-data name="Displacement" mesh="Mechanics-Origin-Mesh" />
    <mapping:nearest-projection direction="write" from="Mechanics-Origin-Mesh" to="TendonOrigin-Mesh" constraint="conservative" />
    <mapping:nearest-projection direction="read" from="TendonOrigin-Mesh" to="Mechanics-Origin-Mesh" constraint="consistent" />

    <provide-mesh name="Mechanics-Insertion-Mesh" />
    <receive-mesh name="TendonInsertion-Mesh" from="TendonInsertion" />
    <write-data name="Traction" mesh="Mechanics-Insertion-Mesh" />
    <read-data name="Displacement" mesh="Mechanics-Insertion-Mesh" />
    <mapping:nearest-projection direction="write" from="Mechanics-Insertion-Mesh" to="TendonInsertion-Mesh" constraint="conservative" />
    <mapping:nearest-projection direction="read" from="TendonInsertion-Mesh" to="Mechanics-Insertion-Mesh" constraint="consistent" />
  </participant>

  <participant name="TendonOrigin">
    <provide-mesh name="TendonOrigin-Mesh" />
    <read-data name="Traction" mesh="TendonOrigin-Mesh" />
    <write-data name="Displacement" mesh="TendonOrigin-Mesh" />
  </participant>

  <participant name="TendonInsertion">
    <provide-mesh name="TendonInsertion-Mesh" />
    <read-data name="Traction" mesh="TendonInsertion-Mesh" />
    <write-data name="Displacement" mesh="TendonInsertion-Mesh" />
  </participant>

  <m2n:sockets acceptor="Muscle" connector="Mechanics" />
  <m2n:sockets acceptor="Mechanics" connector="TendonOrigin" />
  <m2n:sockets acceptor="Mechanics" connector="TendonInsertion" />

  <coupling-scheme:serial-explicit>
    <participants first="Muscle" second="Mechanics" />
    <max-time value="40" />
    <time-window-size value="2" />
    <exchange data="Activation" mesh="Muscle-Mesh" from="Muscle" to="Mechanics" />
  </coupling-scheme:serial-explicit>

  <coupling-scheme:multi>
    <participant name="Mechanics" control="yes" />
    <participant name="TendonOrigin" />
    <participant name="TendonInsertion" />
    <max-time value="40" />
    <time-window-size value="2" />
    <max-iterations value="200" />
    <exchange data="Traction" mesh="TendonOrigin-Mesh" from="Mechanics" to="TendonOrigin" />
    <exchange data="Displacement" mesh="TendonOrigin-Mesh" from="TendonOrigin" to="Mechanics" />
    <exchange data="Traction" mesh="TendonInsertion-Mesh" from="Mechanics" to="TendonInsertion" />
    <exchange data="Displacement" mesh="TendonInsertion-Mesh" from="TendonInsertion" to="Mechanics" />
    <absolute-or-relative-convergence-measure data="Traction" mesh="TendonOrigin-Mesh" abs-limit="1e-6" rel-limit="1e-4" />
    <absolute-or-relative-convergence-measure data="Displacement" mesh="TendonOrigin-Mesh" abs-limit="1e-6" rel-limit="1e-4" />
    <absolute-or-relative-convergence-measure data="Traction" mesh="TendonInsertion-Mesh" abs-limit="1e-6" rel-limit="1e-4" />
    <absolute-or-relative-convergence-measure data="Displacement" mesh="TendonInsertion-Mesh" abs-limit="1e-6" rel-limit="1e-4" />
    <acceleration:IQN-ILS>
      <data name="Traction" mesh="TendonOrigin-Mesh" />
      <data name="Displacement" mesh="TendonOrigin-Mesh" />
      <data name="Traction" mesh="TendonInsertion-Mesh" />
      <data name="Displacement" mesh="TendonInsertion-Mesh" />
      <initial-relaxation value="0.4" />
      <preconditioner type="residual-sum" />
      <filter type="QR2" limit="1e-3" />
      <max-used-iterations value="60" />
      <time-windows-reused value="15" />
    </acceleration:IQN-ILS>
  </coupling-scheme:multi>
</precice-configuration>
