"""What every run shares: its folder, checkpoints, weight store, ranks and logs."""
