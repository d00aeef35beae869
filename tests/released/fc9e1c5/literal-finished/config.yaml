recipe: literal
seed: 0
init: random
init_share: 0.1
front_end:
  gamma: 0.0
  multirate: true
  nnaudio: true
network:
  context:
  - 0
  width: 16
  groups: 16
  stride: 1
  compression: 0.35
  encoder: null
  vote_frames: 0
  inputs: level
  harmonic_taps: false
  vote_chain: false
  random_head: true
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
  eq_db: 0.0
  eq_knots: 30
  tilt_db_per_octave: 0.0
  low_cut_share: 0.0
  mix_share: 0.0
  rumble_share: 0.0
  flatten_share: 0.0
  noise_on: magnitudes
  keep_peak: false
  widen: false
  distortion_share: 0.0
  extra: null
loss:
  cross_entropy: log_softmax
  equivariance: 1.0
  invariance: 1.0
  sce: 1.0
  anchor: 1.0
  alpha: 1.0194406437021448
  huber_delta: 0.1
  periodicity: 0.0
  extra: null
  extra_weight: 1.0
  fixed_target: false
  invariance_across_shift: false
optimizer:
  lr: 0.0004
  head_lr_scale: 1.0
  restarts: 0
em:
  enabled: true
  every_epochs: 2
  exponent: 1.25
  scale: 1000.0
  horizon_epochs: 160
  scaling: minmax
  snr_db: null
  smooth_frames: 1
  silence_rule: false
  score: null
  annealing: null
  update: null
  shift_share: 0.4
anchors:
  scenes: 0
  own_share: 0.95
  batch_size: 96
voicing:
  model: linear
  threshold: 0.6
  steps: 60
  lr: 0.05
  pseudo_label_weight: 1.0
  most_minutes: null
  noisier_share: 0.0
  masking_db: 0.0
  gradient_clip: null
wandb:
  mode: disabled
  project: pitchssl
  entity: null
trainer:
  max_epochs: 4
  gradient_clip_val: null
  enable_progress_bar: false
calibration:
  source: tones
  soften: false
  refuse_collapse: false
