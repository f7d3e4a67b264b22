"""File formats: tables, networks and the database. It knows nothing of jobs."""
