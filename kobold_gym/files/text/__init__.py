"""Files of rows and cells: lists of terms, dense matrices, DIMACS and OR-Library."""
