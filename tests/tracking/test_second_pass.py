"""A recording is heard whole. Each sound here stands for a kind, and so does its opposite."""

import io

import numpy as np
import pytest
from helpers import cents, notes, streamed, sung, tone, write

import pitchssl
from pitchssl.scenes import rooms
from pitchssl.scenes.generator import SceneGenerator
from pitchssl.scenes.signals import at_level
from pitchssl.scenes.voices import Voice
from pitchssl.tracking.engines import OnnxEngine

TUNE = notes(*((hz, seconds) for note in (294, 330, 392, 349, 294) for hz, seconds in ((note, 0.45), (0, 0.12))))
FRAMES = len(TUNE) // 160
IS_NOTE = np.resize(np.arange(57) < 43, FRAMES) & np.resize(np.arange(57) > 2, FRAMES)


def heard(model, *sounds):
    audio = np.concatenate([np.zeros(3200), *sounds, np.zeros(3200)])
    track = model.predict(audio + np.random.default_rng(1).normal(0, 2e-5, len(audio)), 16_000)
    return track.excerpt(20, len(track) - 40)


def talk(seconds):
    generator = SceneGenerator(rng := np.random.default_rng(3), seconds)
    return generator.solo(Voice(rng, sings=False)).audio


def test_a_faint_trace_before_the_first_note_is_unvoiced(model):
    band = np.concatenate([tone(hz, 1.5) + tone(1.5 * hz, 1.5) + tone(2.52 * hz, 1.5) for hz in (123, 165)])
    voiced = heard(model, at_level(band, -72), at_level(TUNE, -18)).voiced
    assert voiced[:295].mean() < 0.1 and voiced[300:][:FRAMES][IS_NOTE].mean() > 0.95


def test_a_neighbour_is_unvoiced_before_the_soloist_starts(model):
    other = np.tile(notes((494, 0.4), (440, 0.3), (587, 0.6)), 6)
    bleed = at_level(rooms.reverberant(other, rooms.reflections(np.random.default_rng(0), 0.7), 8), -48)
    bleed[48_000:][: len(TUNE)] += at_level(TUNE, -20)
    assert heard(model, bleed).voiced[:290].mean() < 0.15


def test_a_soft_tune_after_loud_talk_is_voiced(model):
    voiced = heard(model, at_level(talk(2), -15), np.zeros(1600), at_level(np.tile(TUNE, 2), -44)).voiced
    assert voiced[210:][:FRAMES][IS_NOTE].mean() > 0.85


@pytest.mark.parametrize(("opening_db", "later_db"), [(-42, -18), (-62, -62)], ids=["soft opening", "quiet throughout"])
def test_soft_playing_is_voiced(model, opening_db, later_db):
    voiced = heard(model, at_level(TUNE, opening_db), at_level(TUNE, later_db)).voiced
    assert voiced[: 2 * FRAMES][np.tile(IS_NOTE, 2)].mean() > 0.95


def test_a_string_keeps_its_octave_while_its_odd_partials_fade(model):
    time = np.arange(40_000) / 16_000
    string = sum(
        0.1 / k * np.sin(2 * np.pi * 147 * k * time) * 10 ** (-(5 + 13 * (k % 2)) * time / 20) for k in range(1, 12)
    )
    assert (cents(heard(model, string).frequency[5:200], 147) < 50).mean() > 0.9


def test_a_slur_up_an_octave_is_kept(model):
    contour = np.interp(np.arange(32_000), [16_000, 16_600], [55, 67])
    assert [note.midi for note in heard(model, sung(contour)).notes()] == [55, 67]


@pytest.mark.parametrize("partials", [range(2, 6), range(3, 6), range(3, 11)], ids=str)
@pytest.mark.parametrize("hz", [98, 185, 311])
def test_a_few_harmonics_keep_their_missing_fundamental(model, hz, partials):
    track = model.predict(np.pad(tone(hz, partials=partials), 3200), 16_000)
    assert cents(track.frequency[35:105], hz).max() < 20


def test_a_delays_faint_repeats_are_no_notes(model):
    dry = notes((262, 0.25), (0, 1.5), (330, 0.25), (0, 1.5))
    wet = sum(0.08**k * np.roll(dry, 4800 * k) for k in range(4))
    assert 2 <= len(found := heard(model, wet).notes()) <= 4 and all(
        note.start % 1.75 < 0.4 or note.start % 1.75 > 1.7 for note in found
    )


def test_a_stream_stays_causal(model):
    audio = np.r_[at_level(TUNE, -70), at_level(TUNE, -15)]
    alone, followed = (streamed(model.stream(16_000), [one])["confidence"][:200] for one in (audio[: len(TUNE)], audio))
    assert followed == pytest.approx(alone, abs=1e-4)


def test_each_row_of_a_batch_is_judged_alone(model):
    loud, soft = model.predict_batch(np.stack([TUNE, TUNE / 1000]), 16_000)
    assert (
        np.array_equal(soft.confidence, model.predict(TUNE / 1000, 16_000).confidence)
        and soft.voiced[:FRAMES][IS_NOTE].all()
    )
    assert loud.voiced[:FRAMES][IS_NOTE].all()


def test_windows_leave_no_seam(model, take, monkeypatch):
    audio, second_pass = np.tile(take.audio, 4), pitchssl.tracking.second_pass
    whole, run = model.predict(audio, 16_000), OnnxEngine.second_pass
    surveys = []
    monkeypatch.setattr(
        OnnxEngine, "second_pass", lambda self, window, survey: surveys.append(survey) or run(self, window, surveys[0])
    )
    model.predict(audio, 16_000)  # both must read one survey
    monkeypatch.setattr(second_pass, "WINDOW_STRIDES", 500)
    assert model.predict(audio, 16_000).confidence == pytest.approx(whole.confidence, abs=1e-4) and len(surveys) > 4


def test_a_pipe_says_that_it_waits_and_gives_what_the_file_gives(cli, tmp_path, monkeypatch):
    path = write(tmp_path / "a.wav", np.r_[at_level(TUNE, -70), at_level(TUNE, -15)], subtype="FLOAT")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    status, said, errors = cli("predict", "-")
    assert status == cli("predict", path)[0] == 0 and "--live" in errors
    assert said == path.with_suffix(".f0.csv").read_text()


@pytest.mark.slow
def test_the_papers_recipes_have_none(sieve_run):
    assert pitchssl.load_model(sieve_run).graph().second_pass is None is not pitchssl.load_model().graph().second_pass
