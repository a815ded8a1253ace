"""How accurate an array can be, and how accurate the localizer is on it."""
