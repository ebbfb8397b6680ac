"""Many recordings from one case and a table, as one BIDS data set."""
