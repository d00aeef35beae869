"""The one typed config. docs/configuration.md explains every key.

These defaults never change, and a new key's default is how things were without it: stored runs rely on both.
What should change goes into recipes.py.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from pitchssl.networks.cqt import FrontEndSettings
from pitchssl.networks.pitch import NetworkSettings


@dataclass
class DataSettings:
    batch_size: int = 12
    frames_per_epoch: int | None = 480
    cache_dir: str | None = None
    workers: int = 0
    channel: str | None = None
    validation: list[str] = field(default_factory=list)
    keep_steps: bool = False
    prominent_share: float = 1.0


@dataclass
class AugmentSettings:
    max_shift_bins: int = 12
    gain: list[float] = field(default_factory=lambda: [0.5, 1.5])
    snr_db: list[float] = field(default_factory=lambda: [15.0, 50.0])
    eq_db: float = 4.0
    eq_knots: int = 30
    tilt_db_per_octave: float = 1.0
    low_cut_share: float = 0.0
    mix_share: float = 0.0
    rumble_share: float = 0.0
    flatten_share: float = 0.0
    noise_on: str = "powers"
    keep_peak: bool = True
    widen: bool = True
    distortion_share: float = 0.0
    extra: str | None = None


@dataclass
class LossSettings:
    cross_entropy: str = "bounded"
    equivariance: float = 0.1
    invariance: float = 0.1
    sce: float = 0.1
    anchor: float = 1.0
    alpha: float = 2 ** (1 / 36)
    huber_delta: float = 0.1
    periodicity: float = 0.0
    extra: str | None = None
    extra_weight: float = 1.0
    fixed_target: bool = True
    invariance_across_shift: bool = False


@dataclass
class OptimizerSettings:
    lr: float = 1.5e-3
    head_lr_scale: float = 0.03
    restarts: int = 0


@dataclass
class EMSettings:
    enabled: bool = True
    every_epochs: int = 5
    exponent: float = 1.25
    scale: float = 1000.0
    horizon_epochs: int | None = 62
    scaling: str = "robust"
    snr_db: float | None = 15.0
    smooth_frames: int = 1
    silence_rule: bool = True
    score: str | None = None
    annealing: str | None = None
    update: str | None = None
    shift_share: float = 1.0


@dataclass
class CalibrationSettings:
    source: str = "recordings"
    soften: bool = True
    refuse_collapse: bool = True


@dataclass
class AnchorSettings:
    scenes: int = 160
    own_share: float = 0.95
    batch_size: int = 96


@dataclass
class VoicingSettings:
    model: str = "context"
    threshold: float = 0.5
    steps: int = 240
    lr: float = 5e-4
    pseudo_label_weight: float = 1.0
    most_minutes: float | None = 20.0
    noisier_share: float = 0.0
    masking_db: float = 0.0
    gradient_clip: float | None = 1.0


@dataclass
class WandbSettings:
    mode: str = "disabled"
    project: str = "pitchssl"
    entity: str | None = None


@dataclass
class Config:
    given: ClassVar[frozenset[str]] = frozenset()  # the keys that the user chose, set by `resolve_config`

    recipe: str = "anchored"
    seed: int = 0
    init: str = "bundled"
    init_share: float = 0.1
    front_end: FrontEndSettings = field(default_factory=FrontEndSettings)
    network: NetworkSettings = field(default_factory=NetworkSettings)
    data: DataSettings = field(default_factory=DataSettings)
    augment: AugmentSettings = field(default_factory=AugmentSettings)
    loss: LossSettings = field(default_factory=LossSettings)
    optimizer: OptimizerSettings = field(default_factory=OptimizerSettings)
    em: EMSettings = field(default_factory=EMSettings)
    anchors: AnchorSettings = field(default_factory=AnchorSettings)
    voicing: VoicingSettings = field(default_factory=VoicingSettings)
    wandb: WandbSettings = field(default_factory=WandbSettings)
    trainer: dict[str, Any] = field(default_factory=lambda: {"max_epochs": 15})
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
