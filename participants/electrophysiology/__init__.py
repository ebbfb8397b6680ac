"""The muscle as a multidomain conductor: motor units, membranes and potentials."""
