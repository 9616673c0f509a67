"""What was measured, or is to be: the design of an experiment, and its values or counts."""
