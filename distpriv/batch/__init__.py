"""Job files, sweeps over many jobs, and their submission to a cluster."""
