"""What every run shares: corpora, frames, the weight store, the run folder, ranks and logs."""
