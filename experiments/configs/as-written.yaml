# The paper's schedule as written: an epoch is a pass over all frames, and each E-step takes λ(e) as it is.
# The paper trains "until convergence". These 160 epochs give the total λ that `literal` has.
# That is 250 M-steps for each second of audio, where `literal` takes 960 in all: use a GPU.
recipe: literal
data: {frames_per_epoch: null}
em: {horizon_epochs: null}
trainer: {max_epochs: 160}
