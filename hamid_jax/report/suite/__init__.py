"""The suite's board as files and as one page."""
