"""Radios, as sources."""
