"""A recipe under your own Trainer: python examples/own_trainer.py AUDIO OUT [recipe=pure] [key=value ...]

It gives the model that `pitchssl train` gives with the same recipe and settings. The recipe is by default `literal`.
"""

import sys
from pathlib import Path

import lightning as L

import pitchssl
from pitchssl import framework as ssl

audio, out, config = sys.argv[1], Path(sys.argv[2]), ssl.load_config(overrides=sys.argv[3:], default_recipe="literal")
if config.init != "random" or config.anchors.scenes:
    sys.exit("This example trains from random weights, on the recordings alone: choose literal, pure or sieve.")
L.seed_everything(config.seed)
networks, parts = ssl.new_networks(config), ssl.parts_of(config)

# Frames are cached on disk, and each has a weight in a memory-mapped store.
store = ssl.FrameStore.of(ssl.find_audio([audio]), networks.cqt, config.data.cache_dir, channel=config.data.channel)
weights = ssl.WeightStore(out / "weights", len(store))

# The module takes the M-steps, and the callback the E-steps.
callbacks = [*parts.watchers(store), ssl.EStep(store, weights, config)]
trainer = L.Trainer(callbacks=callbacks, default_root_dir=out, **ssl.trainer_defaults(config.trainer))
with ssl.training():
    trainer.fit(ssl.PitchModule(networks.pitch, weights, config), ssl.InstrumentDataModule(store, config=config))
    print(parts.calibrate(networks.pitch.eval(), networks.cqt, store))

    # The weights become the pseudo-labels of a voicing classifier.
    batches = ssl.pseudo_labelled(networks, store, weights, config).batches(config.voicing.steps, config.seed)
    trainer = L.Trainer(max_epochs=1, gradient_clip_val=config.voicing.gradient_clip, default_root_dir=out, devices=1)
    trainer.fit(ssl.VoicingModule(networks.voicing, lr=config.voicing.lr), batches)

ssl.save_model(networks, out / "model.pt")
track = pitchssl.load_model(out).predict_file(store.entries[0].audio)
print(f"{track.voiced.mean():.0%} of the first recording is voiced")
