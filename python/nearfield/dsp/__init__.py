"""From samples to covariances: delays, filters and frames."""
