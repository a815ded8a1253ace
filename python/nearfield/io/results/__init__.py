"""Fixes as text, and where that goes."""
