"""States come back from their stored form as they were."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from qscli.storage.packing import packed, unpacked


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([np.uint32, np.uint64]), st.integers(0, 70_000), st.integers(1, 30))
def test_counts_of_any_size_lose_nothing(kind, length, bits):
    rng = np.random.default_rng(length)
    counts = rng.integers(2**bits, size=length).astype(kind)
    counts[::97] = np.resize([255, 256, 65_535, 2**32 - 1], len(counts[::97]))
    state = {
        "a/counts": counts,
        "clock": np.array(0.5),
        "rows": counts[: length // 2 * 2].reshape(-1, 2),
    }
    back = unpacked(dict(packed(state)))
    assert list(back) == list(state)
    for name, array in state.items():
        np.testing.assert_array_equal(back[name], array, strict=True)


def test_small_counts_take_about_a_byte_each_and_small_arrays_one_dataset():
    counts = np.random.default_rng(1).poisson(20, 10**6).astype(np.uint64)
    counts[:1000] = 10**6
    stored = dict(packed({"counts": counts, **{str(n): np.zeros(3) for n in range(100)}}))
    assert len(stored) == 3 and sum(own.nbytes for own in stored.values()) < 1.1 * 10**6
