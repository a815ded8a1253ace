"""Simulations and recordings, as sources."""
