recipe: anchored
seed: 0
init: bundled
init_share: 0.25
front_end:
  gamma: 7.0
  multirate: true
network:
  context:
  - -8
  - -3
  - -1
  - 0
  - 1
  - 3
  - 6
  width: 32
  groups: 16
  stride: 3
  compression: 0.35
data:
  batch_size: 12
  frames_per_epoch: 24
  cache_dir: null
  workers: 0
augment:
  max_shift_bins: 12
  gain:
  - 0.5
  - 1.5
  snr_db:
  - 15.0
  - 50.0
  eq_db: 4.0
  eq_knots: 30
  tilt_db_per_octave: 1.0
loss:
  cross_entropy: bounded
  equivariance: 0.1
  invariance: 0.1
  sce: 0.1
  anchor: 1.0
  alpha: 1.0194406437021448
  huber_delta: 0.1
optimizer:
  lr: 0.0015
  head_lr_scale: 0.03
em:
  enabled: true
  every_epochs: 2
  exponent: 1.25
  scale: 1000.0
  horizon_epochs: 100
  scaling: robust
  snr_db: 15.0
anchors:
  scenes: 2
  own_share: 0.7
  batch_size: 96
voicing:
  model: context
  threshold: 0.5
  steps: 3
  lr: 0.0005
  pseudo_label_weight: 0.2
wandb:
  mode: disabled
  project: pitchssl
  entity: null
trainer:
  max_epochs: 4
  enable_progress_bar: false
