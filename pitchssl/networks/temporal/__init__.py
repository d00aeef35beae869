"""The bundled model's networks, which follow the sound over time."""
