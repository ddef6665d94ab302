"""What some tests need and a machine may lack. They skip without it, except in CI."""

import importlib
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("FLEXRECON_TEST_DATA", ROOT.parent / "shared"))
_MUST_RUN = os.environ.get("CI") and not os.environ.get("FLEXRECON_TESTS_MAY_SKIP")


def need(present, what):
    if not present:
        (pytest.fail if _MUST_RUN else pytest.skip)(f"needs {what}")
    return present


def shared(name):
    need((SHARED / name).exists(), f"the public test data ({name}) in {SHARED}")
    return SHARED / name


def module(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return need(False, f"{name}: run make test-all")


def program(name):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return str(need(shutil.which(name) or (debian and debian[-1]), f"the program {name}"))
