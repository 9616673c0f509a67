"""Text and spreadsheet cells to a table: encodings, delimiters, headers and footers."""
