recipe: paper
seed: 0
init: random
init_share: 0.25
front_end:
  gamma: 7.0
  multirate: true
network:
  context:
  - 0
  width: 16
  groups: 16
  stride: 1
  compression: 0.35
data:
  batch_size: 64
  frames_per_epoch: 3200
  cache_dir: null
  workers: 0
augment:
  max_shift_bins: 96
  gain:
  - 0.5
  - 1.5
  snr_db:
  - 15.0
  - 50.0
  eq_db: 12.0
  eq_knots: 30
  tilt_db_per_octave: 3.0
loss:
  cross_entropy: bounded
  equivariance: 1.0
  invariance: 0.3
  sce: 1.0
  anchor: 1.0
  alpha: 1.0194406437021448
  huber_delta: 0.1
optimizer:
  lr: 0.003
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
  scenes: 0
  own_share: 0.7
  batch_size: 96
voicing:
  model: linear
  threshold: 0.5
  steps: 60
  lr: 0.01
  pseudo_label_weight: 1.0
wandb:
  mode: disabled
  project: pitchssl
  entity: null
trainer:
  max_epochs: 4
  enable_progress_bar: false
