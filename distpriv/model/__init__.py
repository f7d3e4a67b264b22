"""What users pass and get: problems, solutions and errors."""
