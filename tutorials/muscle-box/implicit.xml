<?xml version="1.0" encoding="UTF-8" ?>
<!-- Times are in ms, lengths in cm, potentials in mV and currents in uA. -->
<precice-configuration>
  <log>
    <sink filter="%Severity% > info and %Rank% = 0" />
  </log>

  <data:scalar name="Potential" waveform-degree="0" />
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

  <!-- With one step of the muscle a window, an iteration repeats only the potential. -->
  <coupling-scheme:serial-implicit>
    <participants first="Muscle" second="Fat" />
    <max-time value="8" />
    <time-window-size value="0.05" />
    <max-iterations value="30" />
    <exchange data="Potential" mesh="Muscle-Surface-Mesh" from="Muscle" to="Fat" substeps="false" />
    <exchange data="Current" mesh="Muscle-Surface-Mesh" from="Fat" to="Muscle" substeps="false" />
    <!-- The potential is zero at rest, so the measure needs an absolute part. -->
    <absolute-or-relative-convergence-measure data="Potential" mesh="Muscle-Surface-Mesh" abs-limit="1e-8" rel-limit="1e-2" />
    <acceleration:aitken>
      <data name="Current" mesh="Muscle-Surface-Mesh" />
      <initial-relaxation value="0.95" />
    </acceleration:aitken>
  </coupling-scheme:serial-implicit>
</precice-configuration>
