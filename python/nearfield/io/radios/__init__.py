"""Radios' network protocols."""
