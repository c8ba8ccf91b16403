import numpy as np
import pytest

from dscgen.support.arrays import distinct, median, scrambled, without


@pytest.mark.parametrize("dtype", [np.int8, np.int64, float])
@pytest.mark.parametrize("count", [0, 1, 2, 51])
def test_they_agree_with_numpy(dtype, count):
    values, others = np.random.default_rng(count).integers(-9, 9, (2, 2, count)).astype(dtype)
    assert distinct(values).dtype == dtype
    assert np.array_equal(distinct(values), np.unique(values))
    assert np.array_equal(without(values, others[0, :3]), np.setdiff1d(values, others[0, :3]))
    if count:
        assert np.array_equal(median(values), np.median(values, axis=1))


def test_each_bit_of_a_scrambled_word_is_even_and_apart_from_the_others():
    words = scrambled(np.arange(10_000))
    signs = 1.0 - 2 * (words[:, None] >> np.arange(64, dtype=np.uint64) & 1)
    signs = np.column_stack([signs, np.roll(signs, 1, axis=0), np.ones(len(words))])
    assert abs(signs.T @ signs / len(words) - np.eye(129)).max() < 0.05
