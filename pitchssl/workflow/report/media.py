"""Pages that open offline, and what they embed."""

import base64
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure

from pitchssl.audio.reading import encode
from pitchssl.evaluation import figures
from pitchssl.files import write_bytes


def render_page(template: str, **values: object) -> str:
    """The templates lie beside this file."""
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    return templates.get_template(template).render(values)


@dataclass
class Media:
    """Data URLs by name. Figures are also saved in `folder`."""

    folder: Path
    urls: dict[str, str] = field(default_factory=dict)

    def add_figure(self, name: str, figure: Figure) -> None:
        png = figures.render(figure, "png")
        write_bytes(self.folder / f"{name}.png", png)
        figures.save(figure, self.folder / f"{name}.pdf")
        self.add(name, "image/png", png)

    def add_sounds(self, sounds: dict[str, np.ndarray]) -> None:
        """With one gain for all."""
        gain = 0.9 / max(*(np.abs(audio).max() for audio in sounds.values()), 1e-9)
        for name, audio in sounds.items():
            self.add(name, "audio/wav", encode(audio * gain))

    def add(self, name: str, media_type: str, content: bytes) -> None:
        self.urls[name] = f"data:{media_type};base64,{base64.b64encode(content).decode()}"
