"""Tables, networks, jobs and run directories: all that is read from or written to files."""
