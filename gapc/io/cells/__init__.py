"""Bytes to cells: any input becomes grids of cells."""
