"""From a covariance to a fix. estimator.py is where to start reading."""
