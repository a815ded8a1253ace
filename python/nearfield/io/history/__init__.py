"""Fixes in an SQLite file, to look up by time and name."""

from .store import DEFAULT_KEEP_S, History
from .text import csv_lines, parse_time

__all__ = ["DEFAULT_KEEP_S", "History", "csv_lines", "parse_time"]
