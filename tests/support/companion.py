"""Helpers for the tests of Companion flowgraphs. Importing this skips them without grcc."""

import atexit
import os
import runpy
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from support import ROOT

yaml = pytest.importorskip("yaml")
if shutil.which("grcc") is None:
    pytest.skip("grcc is not installed", allow_module_level=True)

EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
#: grcc takes seconds to read GNU Radio's own forms, unless it finds them in its cache.
CACHE = tempfile.TemporaryDirectory()
atexit.register(CACHE.cleanup)


def read(path):
    return yaml.safe_load(Path(path).read_text(encoding="utf-8"))


def grcc(paths, folder):
    """Compile flowgraphs in one call, which saves seconds. Returns the scripts by stem."""
    with tempfile.TemporaryDirectory() as home:
        Path(home, ".cache").symlink_to(CACHE.name)
        result = subprocess.run(
            ["grcc", "-o", folder, *paths],
            env={**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": home},
            capture_output=True,
            text=True,
            timeout=300,
        )
    scripts = {
        path.stem: Path(folder) / f"{read(path)['options']['parameters']['id']}.py"
        for path in paths
    }
    assert result.returncode == 0, result.stdout + result.stderr
    assert all(script.exists() for script in scripts.values()), result.stdout + result.stderr
    return scripts


def top_block_class(script):
    """The class that a compiled script defines, for a test that builds it in this process."""
    return runpy.run_path(str(script))[script.stem]
