from unittest.mock import Mock

import numpy as np
import pytest

from pitchssl.departures import watchdog


@pytest.mark.parametrize(
    ("steps", "restarts", "clearest", "tones", "starts_again"),
    [
        (256, 0, 10, 10, False),  # it has not settled
        (320, 0, 87, 100, True),
        (320, 0, 91, 100, False),
        (320, 0, 91, 89, True),
        (320, 0, 95, 89, False),
        (320, 2, 91, 89, False),
        (384, 0, 86, 89, False),  # a wobble
        (384, 0, 84, 100, True),
        (384, 8, 10, 10, False),
    ],
)
def test_when_a_run_starts_again(monkeypatch, steps, restarts, clearest, tones, starts_again):
    for name, per_cent in (("own_offsets", clearest), ("tone_offsets", tones)):
        monkeypatch.setattr(watchdog, name, Mock(return_value=36.0 * (np.arange(100) >= per_cent)))
    trainer = Mock(global_step=steps, num_training_batches=64, loggers=[])
    trainer.strategy.broadcast = lambda value: value
    callback = watchdog.Watchdog(None, None, restarts=8)
    callback.state["restarts"], callback._restart = restarts, Mock()
    callback.on_train_epoch_end(trainer, Mock())
    assert callback._restart.called == starts_again
