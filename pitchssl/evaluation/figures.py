"""Figures. They never touch pyplot, so they need no display and leave the user's settings alone."""

import io
import threading
import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from pitchssl.audio.checks import Channel
from pitchssl.audio.grid import FRAME_RATE, N_BINS, hz_to_bins, midi_to_hz, note_name
from pitchssl.audio.reading import AudioFile
from pitchssl.evaluation.spectra import picture_levels
from pitchssl.files import write_bytes
from pitchssl.tracking.track import Track

WIDTH_INCHES = 7.0
RANGE_DB = 70
MOST_COLUMNS = 3000
PITCH, WEIGHT, VOICING, INK = "#0068ff", "#1b7f4b", "#c0392b", "#2f5d9e"
NOTE, START = "#5cf2c4", "#4fd67a"
MOST_NAMED_NOTES = 40

_drawing = threading.Lock()  # matplotlib is not thread-safe


def render(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a file's name
        figure.savefig(buffer, format=file_format, dpi=170)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_bytes(path, render(figure, path.suffix[1:]))


def track_figure(
    levels: np.ndarray, track: Track, title: str, weights: np.ndarray | None = None, start_seconds: float = 0
) -> Figure:
    """F0 and notes over the CQT, above the weights and the voicing."""
    strips = [("Voicing", track.confidence, VOICING)]
    if weights is not None:
        strips.insert(0, ("Weight", weights, WEIGHT))
    figure = _figure(3.3 + 0.75 * len(strips))
    top, *lower = figure.subplots(1 + len(strips), sharex=True, height_ratios=[4.2] + [1] * len(strips))
    step = 1 + len(track) // (10 * MOST_COLUMNS)
    time = start_seconds + track.time[::step]
    _show_cqt(top, levels, start_seconds, start_seconds + track.time[-1], title, levels.max())
    _show_notes(top, track, start_seconds)
    bins = hz_to_bins(np.where(track.voiced, track.frequency, np.nan))[::step]
    top.plot(time, bins, ".", color=PITCH, markersize=1.5, label="F0 where voiced", rasterized=True)
    top.legend(loc="upper right", markerscale=5, fontsize=8, framealpha=0.9)
    for axes, (name, values, colour) in zip(lower, strips, strict=True):
        axes.fill_between(time, values[::step], color=colour, alpha=0.65, linewidth=0)
        axes.set(ylabel=name, ylim=(0, 1.05), yticks=[0, 1])
    lower[-1].set_xlabel("Time (s)")
    return figure


def difference_figure(levels: np.ndarray, tracks: dict[str, Track], title: str, start_seconds: float) -> Figure:
    """Two tracks over one CQT, above their voicing."""
    figure = _figure(3.6)
    top, lower = figure.subplots(2, sharex=True, height_ratios=[4, 1])
    _show_cqt(top, levels, start_seconds, start_seconds + (len(levels) - 1) / FRAME_RATE, title, levels.max())
    for (name, track), colour, size in zip(tracks.items(), (START, PITCH), (5, 2), strict=True):
        bins = hz_to_bins(np.where(track.voiced, track.frequency, np.nan))
        top.plot(start_seconds + track.time, bins, ".", color=colour, markersize=size, label=name)
        lower.plot(start_seconds + track.time, track.confidence, color=colour, linewidth=size / 2.5 + 0.4)
    top.legend(loc="upper right", markerscale=2, fontsize=8, framealpha=0.9)
    lower.set(xlabel="Time (s)", ylabel="Voicing", ylim=(-0.05, 1.05), yticks=[0, 1])
    return figure


def comparison_figure(panels: dict[str, np.ndarray], start_seconds: float) -> Figure:
    """CQTs of the same stretch of time, on one colour scale."""
    figure = _figure(0.4 + 2.2 * len(panels))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    peak_db = max(levels.max() for levels in panels.values())
    for axes, (title, levels) in zip(column, panels.items(), strict=True):
        _show_cqt(axes, levels, start_seconds, start_seconds + (len(levels) - 1) / FRAME_RATE, title, peak_db)
    column[-1].set_xlabel("Time (s)")
    return figure


def weight_histogram(weights: np.ndarray, threshold: float) -> Figure:
    figure = _figure(2.6)
    axes = figure.subplots()
    axes.hist(weights, np.linspace(0, 1, 41).tolist(), log=True, color=WEIGHT, rwidth=0.9)
    axes.axvline(threshold, color="black", linestyle="--", linewidth=1, label=f"Threshold θ = {threshold:g}")
    axes.set(xlabel="Weight", ylabel="Frames")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return figure


def curves_figure(curves: dict[str, dict[int, float]]) -> Figure:
    """One small panel for each named curve."""
    rows = -(-len(curves) // 3)
    figure = _figure(1.9 * rows)
    for index, (name, curve) in enumerate(curves.items(), 1):
        axes = figure.add_subplot(rows, 3, index)
        axes.plot(*zip(*sorted(curve.items()), strict=True), "o-" if len(curve) < 15 else "-", color=INK, linewidth=1)
        axes.set_title(name, fontsize=10)
        axes.set_xlabel("Step", fontsize=8)
        axes.tick_params(labelsize=8)
    return figure


def heat_maps(matrices: dict[str, np.ndarray], trained: list[str], tested: list[str], title: str) -> Figure:
    """Matrices of percentages whose columns were trained on and whose rows were tested on."""
    figure = _figure(4.0)
    figure.suptitle(title, fontsize=9, parse_math=False, wrap=True)
    row = figure.subplots(1, len(matrices), sharey=True, squeeze=False)[0]
    for axes, (metric, matrix) in zip(row, matrices.items(), strict=True):
        axes.imshow(matrix, cmap="Blues", vmin=50, vmax=100)
        for (y, x), value in np.ndenumerate(matrix):
            axes.text(
                x, y, f"{value:.1f}", ha="center", va="center", fontsize=8, color="white" if value > 78 else "black"
            )
        axes.set_xticks(range(len(trained)), trained, rotation=35, ha="right")
        axes.set_yticks(range(len(tested)), tested, parse_math=False)
        axes.set(title=metric, xlabel="Trained on")
    row[0].set_ylabel("Tested on")
    return figure


def ladder_figure(scores: dict[str, np.ndarray], metrics: list[str], title: str) -> Figure:
    """A line for each row, whose scores are (seeds, metrics). Dots are seeds, and bars are their means."""
    figure = _figure(1.5 + 0.21 * len(scores))
    figure.suptitle(title, fontsize=8, parse_math=False, wrap=True)
    row = figure.subplots(1, len(metrics), sharey=True, squeeze=False)[0]
    for index, (axes, metric) in enumerate(zip(row, metrics, strict=True)):
        for step, seeds in enumerate(scores.values()):
            axes.plot(seeds[:, index], [step] * len(seeds), ".", color=INK, alpha=0.55)
        means = [seeds[:, index].mean() if len(seeds) else np.nan for seeds in scores.values()]
        axes.plot(means, range(len(scores)), "|", color=PITCH, markersize=11)
        axes.set(xlabel=metric)
        axes.grid(alpha=0.25)
    row[0].set_yticks(range(len(scores)), list(scores), fontsize=8, parse_math=False)
    row[0].invert_yaxis()
    return figure


def robustness_figure(curves: dict[str, np.ndarray], levels_db: list[int], axes_names: list[str], title: str) -> Figure:
    """A curve for each row, whose scores are (levels, metrics, seeds). The band spans the seeds."""
    figure = _figure(3.2)
    figure.suptitle(title, fontsize=8, parse_math=False, wrap=True)
    for index, axes in enumerate(figure.subplots(1, len(axes_names) - 1)):
        for name, scores in curves.items():
            seeds = scores[:, index]
            axes.plot(levels_db, seeds.mean(1), "o-", label=name.replace("$", r"\$"))
            axes.fill_between(levels_db, seeds.min(1), seeds.max(1), alpha=0.2)
        axes.set(xlabel=axes_names[0], ylabel=axes_names[1 + index], xticks=levels_db)
        axes.grid(alpha=0.25)
    axes.legend(fontsize=8)
    return figure


def track_png(track: Track, audio: Path, channel: Channel = None) -> bytes:
    step = 1 + round(track.time[-1] * FRAME_RATE) // MOST_COLUMNS
    levels = picture_levels(AudioFile(audio, channel).blocks_at_16k(), step)
    with _drawing:
        return render(track_figure(levels, track, audio.name), "png")


def _figure(height_inches: float) -> Figure:
    return Figure((WIDTH_INCHES, height_inches), layout="constrained")


def _show_notes(axes: Axes, track: Track, start_seconds: float) -> None:
    if notes := track.notes():
        starts, ends, hz = np.array([(note.start, note.end, note.frequency) for note in notes]).T
        starts, ends, bins = starts + start_seconds, ends + start_seconds, hz_to_bins(hz)
        boxes = np.array([(starts, bins - 3), (ends, bins - 3), (ends, bins + 3), (starts, bins + 3)]).transpose(
            2, 0, 1
        )
        axes.add_collection(PolyCollection(list(boxes), facecolor="none", edgecolor=NOTE, linewidth=0.7, label="Notes"))
        for note, start, height in zip(notes if len(notes) <= MOST_NAMED_NOTES else (), starts, bins, strict=False):
            axes.text(start, height - 5, note.name, color=NOTE, fontsize=6, va="top", clip_on=True)


def _show_cqt(axes: Axes, levels: np.ndarray, start: float, end: float, title: str, peak_db: float) -> None:
    extent = (start - 0.5 / FRAME_RATE, end + 0.5 / FRAME_RATE, -0.5, N_BINS - 0.5)
    top_db = max(peak_db, -80)
    axes.imshow(levels.T, "magma", aspect="auto", origin="lower", extent=extent, vmin=top_db - RANGE_DB, vmax=top_db)
    ticks_hz = midi_to_hz(np.arange(33.0, 106, 12))
    axes.set_yticks(hz_to_bins(ticks_hz), [f"{note_name(hz)}  {hz:.0f} Hz" for hz in ticks_hz], fontsize=8)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    axes.set_title(title.encode(errors="replace").decode(), fontsize=10, parse_math=False)
