"""One module for each kind of source. `detect.open_source` chooses among them."""
