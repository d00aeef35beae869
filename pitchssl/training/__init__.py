"""From cached frames to a tracker: the pitch stage with its EM weights, then the voicing stage."""
