"""Jobs, sweeps, run directories and checkpoints."""
