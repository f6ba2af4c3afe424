"""Results that do not depend on tta_mpi, kept in the user's cache folder between runs."""

import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from .machine import peer_versions

T = TypeVar("T")


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tta-mpi-benchmark"


def cached(
    kind: str, key: object, compute: Callable[[], T], serves: Callable[[T], bool] = lambda _: True
) -> T:
    """Return compute(), or what it gave before for this key and these libraries, if that serves."""
    name = hashlib.sha256(repr((key, peer_versions())).encode()).hexdigest()[:24]
    file = cache_folder() / kind / name
    if file.exists() and serves(kept := pickle.loads(file.read_bytes())):
        return kept
    value = compute()
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(f".{os.getpid()}")
    draft.write_bytes(pickle.dumps(value))
    draft.replace(file)
    return value
