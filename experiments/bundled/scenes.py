"""Scenes in which about half of the soloists and noises are recordings."""

import numpy as np

from experiments.bundled.recordings import Library
from experiments.bundled.samplers import Chanter, Replay, Sampler
from pitchssl.scenes import noises
from pitchssl.scenes.draws import Rng, pick
from pitchssl.scenes.generator import SceneGenerator, Soloist

RECORDED_SOLOIST_SHARE, RECORDED_NOISE_SHARE = 0.55, 0.6
RECORDED_SHARES = {"instruments": 0.25, "passages": 0.06, "figures": 0.19, "talkers": 0.35, "chanters": 0.15}


class RecordedScenes(SceneGenerator):
    def __init__(self, rng: Rng, library: Library) -> None:
        self.library = library
        super().__init__(rng, seconds=0)

    def soloist(self) -> Soloist:
        kind = pick(self.rng, RECORDED_SHARES)
        choices = getattr(self.library, kind, self.library.talkers)
        if not choices or self.rng.random() >= RECORDED_SOLOIST_SHARE:
            return super().soloist()
        chosen = choices[self.rng.integers(len(choices))]
        if kind == "chanters" and chosen.vowels:
            return Chanter(self.rng, chosen)
        if kind == "instruments":
            return Sampler(self.rng, chosen)
        return Replay(self.rng, chosen if kind in ("passages", "figures") else [chosen])

    def new_noise(self, n: int) -> np.ndarray:
        recorded = self.library.noises
        if recorded and self.rng.random() < RECORDED_NOISE_SHARE:
            return noises.replayed(self.rng, recorded[self.rng.integers(len(recorded))])
        return super().new_noise(n)
