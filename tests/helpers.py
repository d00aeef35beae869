import numpy as np
import soundfile

TINY = [
    "trainer.max_epochs=4",
    "trainer.enable_progress_bar=false",
    "trainer.accelerator=cpu",
    "trainer.log_every_n_steps=1",
    "em.every_epochs=2",
    "data.batch_size=8",
    "data.frames_per_epoch=16",
    "anchors.scenes=2",
    "anchors.batch_size=8",
    "voicing.steps=3",
]


def tone(hz, seconds=1.0, rate=16_000, partials=range(1, 9)):
    time = np.arange(round(seconds * rate)) / rate
    return sum(0.2 / h * np.sin(2 * np.pi * h * hz * time) for h in partials if h * hz < rate / 2).astype(np.float32)


def cents(estimate, reference):
    return np.abs(1200 * np.log2(np.asarray(estimate, float) / reference))


def middle(values):
    return values[len(values) // 4 : -len(values) // 4]


def write(path, audio, rate=16_000, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, audio, rate, **options)
    return path


def write_take(path, take):
    write(path, take.audio)
    np.savetxt(path.with_suffix(".csv"), np.c_[np.arange(len(take.f0_hz)) / 100, take.f0_hz], "%.3f", ",")


def read_track(path):
    return np.genfromtxt(path, delimiter=",", names=True)
