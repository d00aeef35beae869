import copy

import numpy as np
import pytest
from helpers import cents, notes, streamed, tone, tracker_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=[(6, False), (24, True)], ids=["mean", "chain"])
def voting(framewise, request):
    networks = copy.deepcopy(framewise.networks)
    networks.pitch.settings.vote_frames, networks.pitch.settings.vote_chain = request.param
    return tracker_of(networks)


@pytest.fixture(scope="module")
def noisy():
    return tone(82.4, 6) + np.random.default_rng(0).normal(0, 1.0, 96_000).astype(np.float32)


def test_votes_mend_wrong_peaks_in_noise(framewise, voting, noisy):
    alone, voted = ((cents(one.predict(noisy, 16_000).frequency, 82.4) > 50).mean() for one in (framewise, voting))
    assert voted < 0.7 * alone


def test_votes_leave_note_changes_where_they_are(voting):
    hz = voting.predict(notes((220, 0.5), (330, 0.1), (247, 0.5)), 16_000).frequency
    assert max(cents(hz[10:48], 220).max(), cents(hz[53:58], 330).max(), cents(hz[63:100], 247).max()) < 25


def test_a_voting_stream_gives_the_offline_track(voting, noisy):
    live = streamed(voting.stream(16_000), np.array_split(noisy, 77))
    assert cents(live["frequency"], voting.predict(noisy, 16_000).frequency).max() < 1
