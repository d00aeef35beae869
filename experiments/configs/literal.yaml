# The paper as literally as the config allows. Expect it to collapse: docs/method.md says why.
front_end: {gamma: 0, multirate: false}
augment: {eq_db: 0, tilt_db_per_octave: 0}
loss: {cross_entropy: log_softmax, invariance: 1}
em: {scaling: minmax, snr_db: null, horizon_epochs: null}
data: {frames_per_epoch: null}
trainer: {max_epochs: 100}
