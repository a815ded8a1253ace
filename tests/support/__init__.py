"""What the tests share: scenes that are made without the package's models, and stand-ins."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
