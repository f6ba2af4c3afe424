"""A short, seeded run of scripts/fuzz_readers.py."""

from itertools import islice

import pytest

from fuzz_readers import SAMPLES, outcomes
from tta_mpi._readers.base import reading


@pytest.mark.parametrize("parser", SAMPLES)
def test_a_damaged_file_is_read_or_refused(parser, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_capped", lambda memory: 10**7)  # damage may declare any size
    found = list(islice(outcomes(parser, 0, tmp_path), 60))
    assert set(found[: len(SAMPLES[parser])]) == {"read"}
    assert set(found) == {"read", "refused"}
