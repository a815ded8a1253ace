"""From a covariance to a fix. solver.py is where to start reading."""
