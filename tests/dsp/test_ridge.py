import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamwsf.dsp import ridge
from streamwsf.dsp.jit import compiled


@given(
    seed=st.integers(0, 10**6),
    bins=st.integers(1, 30),
    reach=st.integers(0, 35),
    smoothness=st.floats(0, 1),
    jump=st.floats(0, 8),
)
def test_the_scores_equal_viterbi_over_every_pair_of_bins(seed, bins, reach, smoothness, jump):
    steps = np.abs(np.subtract.outer(np.arange(bins), np.arange(bins)))
    costs = np.minimum(np.where(steps <= reach, smoothness * steps**2, np.inf), jump)
    scores, expected, work = np.zeros((3, bins))
    for column in 2 * np.random.default_rng(seed).standard_normal((15, bins)):
        expected = (expected - costs).max(axis=1) + column
        assert compiled(ridge.extend)(scores, column, smoothness, reach, jump, work) == expected.argmax()
        np.testing.assert_allclose(scores, expected - expected.max(), atol=1e-10)


def test_the_ridge_jumps_once_the_evidence_outweighs_the_cost():
    scores, work = np.zeros((2, 40))
    columns = np.eye(40)[[5] * 20 + [30] * 8]
    path = [compiled(ridge.extend)(scores, column, 1.0, 2, 4.5, work) for column in columns]
    assert path == [5] * 24 + [30] * 4
