"""The Python interface: jobs, runs, queues and the range. The commands and the console call it."""
