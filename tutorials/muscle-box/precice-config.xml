<?xml version="1.0" encoding="UTF-8" ?>
<!-- Times are in ms, lengths in cm, potentials in mV and currents in uA. -->
<precice-configuration>
  <log>
    <sink filter="%Severity% > info and %Rank% = 0" />
  </log>

  <data:scalar name="Potential" />
  <data:scalar name="Current" />

  <mesh name="Muscle-Surface-Mesh" dimensions="3">
    <use-data name="Potential" />
    <use-data name="Current" />
  </mesh>
  <mesh name="Fat-Mesh" dimensions="3">
    <use-data name="Potential" />
    <use-data name="Current" />
  </mesh>

  <participant name="Muscle">
    <provide-mesh name="Muscle-Surface-Mesh" />
    <write-data name="Potential" mesh="Muscle-Surface-Mesh" />
    <read-data name="Current" mesh="Muscle-Surface-Mesh" />
  </participant>

  <!-- The fat is grown on the muscle's nodes, so the nearest neighbour is exact. -->
  <participant name="Fat">
    <provide-mesh name="Fat-Mesh" />
    <receive-mesh name="Muscle-Surface-Mesh" from="Muscle" />
    <read-data name="Potential" mesh="Fat-Mesh" />
    <write-data name="Current" mesh="Fat-Mesh" />
    <mapping:nearest-neighbor direction="read" from="Muscle-Surface-Mesh" to="Fat-Mesh" constraint="consistent" />
    <mapping:nearest-neighbor direction="write" from="Fat-Mesh" to="Muscle-Surface-Mesh" constraint="conservative" />
  </participant>

  <m2n:sockets acceptor="Muscle" connector="Fat" exchange-directory="." />

  <!-- The muscle carries a coarse likeness of the fat, and the fat's current only corrects that. So one pass is
       enough, in a window of several steps. The fat needs the substeps for the EMG between the windows' ends. -->
  <coupling-scheme:serial-explicit>
    <participants first="Muscle" second="Fat" />
    <max-time value="8" />
    <time-window-size value="0.2" />
    <exchange data="Potential" mesh="Muscle-Surface-Mesh" from="Muscle" to="Fat" substeps="true" />
    <exchange data="Current" mesh="Muscle-Surface-Mesh" from="Fat" to="Muscle" substeps="false" />
  </coupling-scheme:serial-explicit>
</precice-configuration>
