"""Other programs' feature tables. A layout finds a file's columns, and one reader reads their cells."""
