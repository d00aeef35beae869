"""The one typed config. docs/configuration.md explains every key.

A default here is how things were before its key existed, so that a stored config which lacks the key keeps its meaning.
Today's defaults are in recipes.py.
"""

from dataclasses import asdict
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from pydantic.dataclasses import dataclass

from pitchssl.config.parts import Part
from pitchssl.config.reading import flatten
from pitchssl.networks.settings import STRICT, FrontEndSettings, NetworkSettings

Share = Annotated[float, Field(ge=0, le=1)]
Paths = Annotated[list[str], BeforeValidator(lambda paths: [paths] if isinstance(paths, str) else paths or [])]


@dataclass(config=STRICT)
class DataSettings:
    batch_size: PositiveInt = 12
    frames_per_epoch: PositiveInt | None = 480
    cache_dir: str | None = None
    workers: NonNegativeInt = 0
    channel: str | None = Field(default=None, pattern=r"(?i)^(left|right|\d+)$")
    validation: Paths = Field(default=[])
    keep_steps: bool = False
    prominent_share: float = Field(default=1.0, ge=0.01, le=1)


@dataclass(config=STRICT)
class AugmentSettings:
    max_shift_bins: int = Field(default=12, ge=1, le=120)
    gain: list[PositiveFloat] = Field(default=[0.5, 1.5], min_length=2, max_length=2)
    snr_db: list[float] = Field(default=[15.0, 50.0], min_length=2, max_length=2)
    eq_db: NonNegativeFloat = 4.0
    eq_knots: int = Field(default=30, ge=1, le=1000)
    tilt_db_per_octave: NonNegativeFloat = 1.0
    low_cut_share: Share = 0.0
    mix_share: Share = 0.0
    rumble_share: Share = 0.0
    flatten_share: Share = 0.0
    noise_on: Literal["magnitudes", "powers"] = "powers"
    keep_peak: bool = True
    widen: bool = True
    distortion_share: Share = 0.0
    extra: Part | None = None


@dataclass(config=STRICT)
class LossSettings:
    cross_entropy: Literal["bounded", "log_softmax"] = "bounded"
    equivariance: NonNegativeFloat = 0.1
    invariance: NonNegativeFloat = 0.1
    sce: NonNegativeFloat = 0.1
    anchor: NonNegativeFloat = 1.0
    alpha: PositiveFloat = 2 ** (1 / 36)
    huber_delta: PositiveFloat = 0.1
    periodicity: NonNegativeFloat = 0.0
    extra: Part | None = None
    extra_weight: NonNegativeFloat = 1.0
    fixed_target: bool = True
    invariance_across_shift: bool = False


@dataclass(config=STRICT)
class OptimizerSettings:
    lr: PositiveFloat = 1.5e-3
    head_lr_scale: NonNegativeFloat = 0.03
    restarts: NonNegativeInt = 0
    make: Part | None = None
    schedule: Part | None = None


@dataclass(config=STRICT)
class EMSettings:
    enabled: bool = True
    every_epochs: PositiveInt = 5
    exponent: float = Field(default=1.25, ge=0, le=5)
    scale: PositiveFloat = 1000.0
    horizon_epochs: PositiveInt | None = 62
    scaling: Literal["robust", "minmax"] = "robust"
    snr_db: float | None = Field(default=15.0, ge=-40, le=100)
    smooth_frames: int = Field(default=1, ge=1, le=101)
    silence_rule: bool = True
    score: Part | None = None
    annealing: Part | None = None
    update: Part | None = None
    shift_share: float = Field(default=1.0, ge=0.01, le=1)


@dataclass(config=STRICT)
class CalibrationSettings:
    source: Literal["tones", "recordings"] = "recordings"
    soften: bool = True
    refuse_collapse: bool = True


@dataclass(config=STRICT)
class AnchorSettings:
    scenes: NonNegativeInt = 160
    own_share: Share = 0.95
    batch_size: PositiveInt = 96


@dataclass(config=STRICT)
class VoicingSettings:
    model: Part = "context"
    threshold: float = Field(default=0.5, ge=0, lt=1)
    steps: PositiveInt = 240
    lr: PositiveFloat = 5e-4
    pseudo_label_weight: PositiveFloat = 1.0
    most_minutes: PositiveFloat | None = 20.0
    noisier_share: Share = 0.0
    masking_db: float = Field(default=0.0, ge=0, le=100)
    gradient_clip: PositiveFloat | None = 1.0


@dataclass(config=STRICT)
class WandbSettings:
    mode: Literal["disabled", "offline", "online"] = "disabled"
    project: str = "pitchssl"
    entity: str | None = None


@dataclass(config=STRICT)
class Config:
    unchosen: ClassVar[dict[str, Any]] = {}  # the values that the user left to the recipe; `load_config` sets them

    recipe: str = "anchored"
    seed: int = Field(default=0, ge=0, lt=2**32)
    init: str = "bundled"
    init_share: Share = 0.1
    front_end: FrontEndSettings = Field(default_factory=FrontEndSettings)
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    data: DataSettings = Field(default_factory=DataSettings)
    augment: AugmentSettings = Field(default_factory=AugmentSettings)
    loss: LossSettings = Field(default_factory=LossSettings)
    optimizer: OptimizerSettings = Field(default_factory=OptimizerSettings)
    em: EMSettings = Field(default_factory=EMSettings)
    anchors: AnchorSettings = Field(default_factory=AnchorSettings)
    voicing: VoicingSettings = Field(default_factory=VoicingSettings)
    wandb: WandbSettings = Field(default_factory=WandbSettings)
    trainer: dict[str, Any] = Field(default={"max_epochs": 15})
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)

    def flat(self) -> dict[str, Any]:
        """By dotted key."""
        return flatten(asdict(self))

    def chosen(self) -> dict[str, Any]:
        """What the user gave, and what their program has changed since."""
        return {key: value for key, value in self.flat().items() if self.unchosen.get(key, ...) != value}
