"""What earlier releases stored, as today's would have stored it. No other code knows of their configs and runs."""

from typing import Any

from pitchssl.config.recipes import SCENE_KEYS

FIRST_SUFFIXES = ".aac .aif .aifc .aiff .caf .flac .m4a .mp3 .mp4 .oga .ogg .opus .rf64 .w64 .wav .wave"


def migrated_settings(settings: dict[str, Any], run_version: int = 0) -> dict[str, Any]:
    """By dotted key. A key that they lack takes the schema's default, which is how things were without it."""
    if settings.get("recipe") == "paper":
        settings = settings | {"recipe": "sieve"}
        if str(settings.get("anchors.scenes")) == "0":  # they stored the scenes' keys even where there were none
            settings = {key: value for key, value in settings.items() if not key.startswith(SCENE_KEYS)}
    if run_version in (1, 2, 3) and settings.get("init") == "bundled":
        return settings | {"init": f"bundled-{run_version}"}
    return settings


def migrated_record(record: dict[str, Any]) -> dict[str, Any]:
    """A run's run.json."""
    version = record["version"]
    made_by = record.get("made_by") or {"release": f"0.{version}.0"}
    # Version 4 put a hash of each part's syntax tree before that of its bytes.
    made_by["plugins"] = {key: one and one[-12:] for key, one in made_by.get("plugins", {}).items()}
    if record.pop("defaults", version) == 1:  # it passed over other kinds of file in a folder
        record["suffixes"] = FIRST_SUFFIXES.split()
    return record | {"made_by": made_by}
