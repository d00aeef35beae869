"""The temporal networks: their batches and losses, building the bundled model, and adapting it to a place."""
