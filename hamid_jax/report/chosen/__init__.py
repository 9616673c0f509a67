"""Figures and tables for a paper, whose axes, series and panels the user chooses."""
