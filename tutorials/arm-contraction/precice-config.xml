<?xml version="1.0" encoding="UTF-8" ?>
<!-- Times are in ms, lengths in cm, potentials in mV and currents in uA. -->
<precice-configuration>
  <log>
    <sink filter="%Severity% > info and %Rank% = 0" />
  </log>

  <data:scalar name="Potential" />
  <data:scalar name="Current" />
  <data:scalar name="Activation" />
  <data:vector name="Displacement" />

  <mesh name="Muscle-Surface-Mesh" dimensions="3">
    <use-data name="Potential" />
    <use-data name="Current" />
  </mesh>
  <mesh name="Fat-Mesh" dimensions="3">
    <use-data name="Potential" />
    <use-data name="Current" />
  </mesh>
  <mesh name="Muscle-Volume-Mesh" dimensions="3">
    <use-data name="Activation" />
  </mesh>
  <mesh name="Mechanics-Mesh" dimensions="3">
    <use-data name="Activation" />
  </mesh>
  <!-- Muscle and fat read the displacement at the nodes of the mechanics, and extend it themselves. -->
  <mesh name="Mechanics-Motion-Mesh" dimensions="3"><use-data name="Displacement" /></mesh>
  <mesh name="Muscle-Motion-Mesh" dimensions="3"><use-data name="Displacement" /></mesh>
  <mesh name="Fat-Motion-Mesh" dimensions="3"><use-data name="Displacement" /></mesh>

  <participant name="Muscle">
    <provide-mesh name="Muscle-Surface-Mesh" />
    <provide-mesh name="Muscle-Volume-Mesh" />
    <receive-mesh name="Fat-Mesh" from="Fat" api-access="true" />
    <write-data name="Potential" mesh="Muscle-Surface-Mesh" />
    <read-data name="Current" mesh="Muscle-Surface-Mesh" />
    <write-data name="Activation" mesh="Muscle-Volume-Mesh" />
    <provide-mesh name="Muscle-Motion-Mesh" />
    <receive-mesh name="Mechanics-Motion-Mesh" from="Mechanics" />
    <read-data name="Displacement" mesh="Muscle-Motion-Mesh" />
    <mapping:nearest-neighbor direction="read" from="Mechanics-Motion-Mesh" to="Muscle-Motion-Mesh" constraint="consistent" />
  </participant>

  <!-- The fat is grown on the muscle's nodes, so the nearest neighbour is exact. -->
  <participant name="Fat">
    <provide-mesh name="Fat-Mesh" />
    <receive-mesh name="Muscle-Surface-Mesh" from="Muscle" />
    <read-data name="Potential" mesh="Fat-Mesh" />
    <write-data name="Current" mesh="Fat-Mesh" />
    <mapping:nearest-neighbor direction="read" from="Muscle-Surface-Mesh" to="Fat-Mesh" constraint="consistent" />
    <mapping:nearest-neighbor direction="write" from="Fat-Mesh" to="Muscle-Surface-Mesh" constraint="conservative" />
    <provide-mesh name="Fat-Motion-Mesh" />
    <receive-mesh name="Mechanics-Motion-Mesh" from="Mechanics" />
    <read-data name="Displacement" mesh="Fat-Motion-Mesh" />
    <mapping:nearest-neighbor direction="read" from="Mechanics-Motion-Mesh" to="Fat-Motion-Mesh" constraint="consistent" />
  </participant>

  <participant name="Mechanics">
    <provide-mesh name="Mechanics-Mesh" />
    <receive-mesh name="Muscle-Volume-Mesh" from="Muscle" />
    <read-data name="Activation" mesh="Mechanics-Mesh" />
    <mapping:linear-cell-interpolation direction="read" from="Muscle-Volume-Mesh" to="Mechanics-Mesh" constraint="consistent" />
    <provide-mesh name="Mechanics-Motion-Mesh" />
    <write-data name="Displacement" mesh="Mechanics-Motion-Mesh" />
  </participant>

  <m2n:sockets acceptor="Muscle" connector="Fat" exchange-directory="." />
  <m2n:sockets acceptor="Muscle" connector="Mechanics" exchange-directory="." />
  <m2n:sockets acceptor="Fat" connector="Mechanics" exchange-directory="." />

  <!-- The muscle carries a coarse likeness of the fat, and the fat's current only corrects that. So one pass is
       enough, in a window of several steps. The fat needs the substeps for the EMG between the windows' ends. -->
  <coupling-scheme:serial-explicit>
    <participants first="Muscle" second="Fat" />
    <max-time value="60" />
    <time-window-size value="0.2" />
    <exchange data="Potential" mesh="Muscle-Surface-Mesh" from="Muscle" to="Fat" substeps="true" />
    <exchange data="Current" mesh="Muscle-Surface-Mesh" from="Fat" to="Muscle" substeps="false" />
    <!-- Nobody reads this copy. It makes preCICE drop the fat's samples of past windows, which it would otherwise
         map again while the mechanics' longer window lasts, and abort. -->
    <exchange data="Current" mesh="Fat-Mesh" from="Fat" to="Muscle" substeps="false" />
  </coupling-scheme:serial-explicit>

  <coupling-scheme:parallel-explicit>
    <participants first="Muscle" second="Mechanics" />
    <max-time value="60" />
    <time-window-size value="1" />
    <exchange data="Activation" mesh="Muscle-Volume-Mesh" from="Muscle" to="Mechanics" />
    <exchange data="Displacement" mesh="Mechanics-Motion-Mesh" from="Mechanics" to="Muscle" initialize="true" />
  </coupling-scheme:parallel-explicit>

  <coupling-scheme:parallel-explicit>
    <participants first="Fat" second="Mechanics" />
    <max-time value="60" />
    <time-window-size value="1" />
    <exchange data="Displacement" mesh="Mechanics-Motion-Mesh" from="Mechanics" to="Fat" initialize="true" />
  </coupling-scheme:parallel-explicit>
</precice-configuration>
