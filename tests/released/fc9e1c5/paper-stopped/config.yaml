recipe: paper
seed: 0
init: random
init_share: 0.1
front_end:
  gamma: 7.0
  multirate: true
  nnaudio: false
network:
  context:
  - 0
  width: 16
  groups: 16
  stride: 1
  compression: 0.35
  encoder: null
  vote_frames: 24
  inputs: compressed
  harmonic_taps: true
  vote_chain: true
  random_head: false
  epsilon_db: 55.0
data:
  batch_size: 64
  frames_per_epoch: 3200
  cache_dir: null
  workers: 0
  channel: null
  validation: []
  keep_steps: true
  prominent_share: 1.0
augment:
  max_shift_bins: 120
  gain:
  - 0.5
  - 1.5
  snr_db:
  - 15.0
  - 50.0
  eq_db: 6.0
  eq_knots: 30
  tilt_db_per_octave: 3.0
  low_cut_share: 0.3
  mix_share: 0.0
  rumble_share: 0.8
  flatten_share: 0.0
  noise_on: magnitudes
  keep_peak: false
  widen: true
  distortion_share: 0.0
  extra: null
loss:
  cross_entropy: bounded
  equivariance: 1.0
  invariance: 0.3
  sce: 1.0
  anchor: 1.0
  alpha: 1.0194406437021448
  huber_delta: 0.1
  periodicity: 0.5
  extra: null
  extra_weight: 1.0
  fixed_target: true
  invariance_across_shift: false
optimizer:
  lr: 0.003
  head_lr_scale: 0.03
  restarts: 2
em:
  enabled: true
  every_epochs: 2
  exponent: 1.25
  scale: 1000.0
  horizon_epochs: 62
  scaling: robust
  snr_db: 10.0
  smooth_frames: 7
  silence_rule: false
  score: null
  annealing: null
  update: null
  shift_share: 1.0
anchors:
  scenes: 0
  own_share: 0.95
  batch_size: 96
voicing:
  model: context
  threshold: 0.25
  steps: 60
  lr: 0.003
  pseudo_label_weight: 1.0
  most_minutes: 20.0
  noisier_share: 0.9
  masking_db: 6.0
  gradient_clip: 1.0
wandb:
  mode: disabled
  project: pitchssl
  entity: null
trainer:
  max_epochs: 4
  gradient_clip_val: null
  enable_progress_bar: false
calibration:
  source: recordings
  soften: true
  refuse_collapse: true
