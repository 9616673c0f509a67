"""Trace files: `read.read_trace` and `write.write_trace`."""
