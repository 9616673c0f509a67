"""Measuring and learning in turns: what is believed so far, and the policies that choose rows."""
