"""Files and arrays as 16 kHz mono, and the frame grid. No torch."""
