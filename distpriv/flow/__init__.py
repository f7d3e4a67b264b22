"""Flow networks, and the one seam to a max-flow solver."""
