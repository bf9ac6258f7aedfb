"""Lists with a row for each person or contract, as against tables by age and year."""
