<?xml version="1.0" encoding="UTF-8" ?>
<precice-configuration>
  <log>
    <sink filter="%Severity% > info and %Rank% = 0" />
  </log>

  <data:scalar name="Activation" />

  <mesh name="Muscle-Mesh" dimensions="3"><use-data name="Activation" /></mesh>
  <mesh name="Mechanics-Mesh" dimensions="3"><use-data name="Activation" /></mesh>

  <participant name="Muscle">
    <provide-mesh name="Muscle-Mesh" />
    <write-data name="Activation" mesh="Muscle-Mesh" />
  </participant>

  <participant name="Mechanics">
    <provide-mesh name="Mechanics-Mesh" />
    <receive-mesh name="Muscle-Mesh" from="Muscle" />
    <read-data name="Activation" mesh="Mechanics-Mesh" />
    <mapping:linear-cell-interpolation direction="read" from="Muscle-Mesh" to="Mechanics-Mesh" constraint="consistent" />
  </participant>

  <m2n:sockets acceptor="Muscle" connector="Mechanics" />

  <coupling-scheme:serial-explicit>
    <participants first="Muscle" second="Mechanics" />
    <max-time value="2400" />
    <time-window-size value="2" />
    <exchange data="Activation" mesh="Muscle-Mesh" from="Muscle" to="Mechanics" />
  </coupling-scheme:serial-explicit>
</precice-configuration>
