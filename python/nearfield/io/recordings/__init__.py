"""Recordings in every format that we read. opening.py chooses the reader."""
