"""Cells to tables: every value gets its age, year, sex and quantity."""
