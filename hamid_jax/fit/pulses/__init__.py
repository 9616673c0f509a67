"""What the search does for sequences and averages, which have no poles to start from."""
