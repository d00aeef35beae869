"""The paper's method under your own Trainer: python examples/own_trainer.py AUDIO OUT [key=value ...]"""

import sys
from functools import partial
from pathlib import Path

import lightning as L
import torch

import pitchssl
from pitchssl import framework as ssl

audio, out, config = sys.argv[1], Path(sys.argv[2]), ssl.load_config("paper", overrides=sys.argv[3:])
L.seed_everything(config.seed)

# Frames are cached on disk, and each has a weight in a memory-mapped store.
cqt = ssl.CQT(config.front_end)
store = ssl.FrameStore.of(ssl.find_audio([audio]), cqt)
weights = ssl.WeightStore(out / "weights", len(store))

# The module takes the M-steps, and the callback the E-steps. Both take your code: see docs/framework.md.
network = ssl.new_pitch_network(config.network)
trainer = L.Trainer(
    max_epochs=config.trainer["max_epochs"],
    callbacks=[ssl.EStep(store, weights, config)],
    gradient_clip_val=1.0,
    default_root_dir=out,
    devices=1,
)
trainer.fit(ssl.PitchModule(network, weights, config), datamodule=ssl.FrameDataModule(store, None, network, config))
print(ssl.calibrate(network.eval(), cqt, store))

# The weights become the pseudo-labels of a voicing classifier.
networks = ssl.FramewiseNetworks(cqt, network, ssl.make_voicing(config.voicing.model, config.network.width))
examples = ssl.Examples.of_weights(networks, store, weights, config.voicing.threshold)
voicing = ssl.VoicingModule(networks.voicing, partial(torch.optim.Adam, lr=config.voicing.lr))
L.Trainer(max_epochs=1, default_root_dir=out, devices=1).fit(voicing, examples.batches(config.voicing.steps))

ssl.save_model(networks, out / "model.pt")
track = pitchssl.load_model(out).predict_file(store.entries[0].audio)
print(f"{track.voiced.mean():.0%} of the first recording is voiced")
