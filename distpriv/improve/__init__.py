"""Steps that lower the radius or the squared error, and never break a constraint."""
