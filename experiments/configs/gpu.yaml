# A longer run with larger batches, for hours of audio on a GPU. Never run on one.
data: {batch_size: 512, frames_per_epoch: 256000, workers: 4}
trainer: {max_epochs: 100, accelerator: gpu, precision: bf16-mixed}
