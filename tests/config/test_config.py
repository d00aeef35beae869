import re
from dataclasses import asdict
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pitchssl.config.loading import load_config, to_yaml
from pitchssl.config.reading import ConfigError, flatten
from pitchssl.config.recipes import TO_PURE, TO_SIEVE
from pitchssl.paper.reweighting import total_step

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("voicing.treshold=0.4", "did you mean voicing.threshold"),
        ("threshold=0.4", "did you mean voicing.threshold"),
        ("sed=1", "did you mean seed"),
        ("max_epochs=3", "did you mean trainer.max_epochs"),
        ("seed=one", "seed=one"),
        ("seed=None", "seed"),
        ("seed=[", "cannot be read"),
        ("voicing.threshold=1.5", "less than 1"),
        ("optimizer.lr=nan", "optimizer.lr=nan"),
        ("em.scaling=best", "'robust' or 'minmax'"),
        ("trainer.max_epochs=0", "above 0"),
        ("recipe=mine", "(?s)literal.*pure.*sieve.*anchored"),
        ("recipe=paper", "(?s)`paper` is now `sieve`.*literal +the paper's method"),
        ("em.update.quantile=0.1", "needs _target_"),
        ("em.update=shrink", "file.py:name"),
    ],
)
def test_mistakes_are_named(override, message):
    with pytest.raises(ConfigError, match=message):
        load_config(overrides=[override])


def test_overrides_beat_the_file_which_beats_the_recipe(tmp_path):
    (tmp_path / "c.yaml").write_text("recipe: paper\r\nseed: 4\r\noptimizer: {lr: 1e-2}\r\n", "utf-16")
    config = load_config(None, tmp_path / "c.yaml", ["seed=5", "em.horizon_epochs=None", "wandb.project=007"])
    assert (config.init, config.optimizer.lr, config.seed) == ("random", 0.01, 5)
    assert (config.em.horizon_epochs, config.wandb.project) == (None, "007")
    (tmp_path / "c.yaml").write_text(to_yaml(config))
    assert load_config(file=tmp_path / "c.yaml") == config


@pytest.mark.parametrize("text", ["em: {scal: 3}", "- a list", "a: [", "just words", "3", "", "seed: -1", "recipe: x"])
def test_a_bad_file_is_named(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(ConfigError, match=r"c\.yaml: "):
        load_config(file=tmp_path / "c.yaml")


@pytest.mark.parametrize("file", sorted(ROOT.glob("experiments/configs/*.yaml")), ids=str)
def test_the_shipped_configs_load(file):
    assert load_config("sieve", file) != load_config("sieve")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1251", "shift_jis"])
def test_a_name_is_read_rightly_or_refused(tmp_path, encoding):
    (tmp_path / "c.yaml").write_text("wandb: {project: Виолончель}\n", encoding)
    if encoding.startswith("utf"):
        assert load_config(file=tmp_path / "c.yaml").wandb.project == "Виолончель"
    else:
        with pytest.raises(ConfigError, match=r"c\.yaml: .*encoding"):
            load_config(file=tmp_path / "c.yaml")


def test_a_section_may_be_left_empty(tmp_path):
    (tmp_path / "c.yaml").write_text("seed: 2\nem:\n  # enabled: false\ntrainer:\n")
    assert load_config(file=tmp_path / "c.yaml") == load_config(overrides=["seed=2"])


def test_quoted_numbers_are_numbers(tmp_path):
    text = (
        'seed: "3"\noptimizer: {lr: "1e-2"}\ntrainer: {max_epochs: "2", gradient_clip_val: "0.5", precision: 32-true}'
    )
    (tmp_path / "c.yaml").write_text(text)
    config = load_config(file=tmp_path / "c.yaml")
    assert (config.seed, config.optimizer.lr) == (3, 0.01)
    assert config.trainer == {"max_epochs": 2, "gradient_clip_val": 0.5, "precision": "32-true"}


@pytest.mark.parametrize(("written", "meant"), [("None", None), ("2024_01", "2024_01"), ("010", "010"), ("no", "no")])
def test_a_path_is_what_was_written(tmp_path, written, meant):
    (tmp_path / "c.yaml").write_text(f"seed: 010\ndata: {{cache_dir: {written}}}")
    config = load_config(file=tmp_path / "c.yaml")
    assert (config.seed, config.data.cache_dir) == (10, meant)


def test_aliases_cannot_unfold_without_bound(tmp_path):
    lines = ["a0: &a0 [1, 1]", *(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]" for n in range(40))]
    (tmp_path / "c.yaml").write_text("\n".join(lines))
    with pytest.raises(ConfigError, match="unfold"):
        load_config(file=tmp_path / "c.yaml")


WORDS = [
    "seed",
    "em",
    "trainer",
    "init",
    "recipe",
    "data",
    "validation",
    "max_epochs",
    "network",
    "context",
    "1",
    "1e9",
]
SIGNS = [": ", "\n", "\n  ", "- ", "[", "]", "{", "}", ",", ".", '"', "&a ", "*a", "!!set ", "${", "???", "~", "\0"]


@pytest.mark.slow
@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS + SIGNS * 2), max_size=14).map("".join).map(str.encode) | st.binary(max_size=40))
def test_any_file_gives_a_config_or_a_named_error(tmp_path, content):
    (tmp_path / "c.yaml").write_bytes(content)
    try:
        assert load_config(file=tmp_path / "c.yaml").trainer["max_epochs"] > 0
    except ConfigError as error:
        assert "c.yaml" in str(error)


def test_a_part_takes_arguments_that_can_be_overridden(tmp_path):
    (tmp_path / "c.yaml").write_text(
        "em.update: {_target_: ideas.py:shrink, quantile: 0.05}\ntrainer.callbacks: [{_target_: a.B}]"
    )
    config = load_config("literal", tmp_path / "c.yaml", ["em.update.quantile=0.1", "trainer.callbacks.0.after=3"])
    assert config.em.update == {"_target_": "ideas.py:shrink", "quantile": 0.1}
    assert config.trainer["callbacks"] == [{"_target_": "a.B", "after": 3}]
    assert load_config("literal", None, ["em.update=ideas.py:shrink", "em.update.quantile=0.1"]).em == config.em
    (tmp_path / "c.yaml").write_text(to_yaml(config))
    assert load_config(file=tmp_path / "c.yaml") == config


def test_the_schedule_as_written_has_whole_epochs_and_the_total_of_the_short_one():
    short, whole = load_config("literal"), load_config(file=ROOT / "experiments/configs/as-written.yaml")
    totals = [total_step(*[one.trainer["max_epochs"]] * 2, one.em) for one in (short, whole)]
    assert whole.data.frames_per_epoch is whole.em.horizon_epochs is None and totals == pytest.approx(
        [10.2] * 2, abs=0.05
    )


def test_the_method_lists_each_departure_with_its_keys():
    manual = (ROOT / "docs/method.md").read_text("utf-8")
    rows = {line.split("|")[1].strip().lower(): line for line in manual.splitlines() if line.startswith("| ")}
    for name, keys in (TO_PURE | TO_SIEVE).items():
        assert set(re.findall(r"`(\w+\.\w+)`", rows[name.lower()])) == keys.keys()


def test_every_key_is_documented():
    manual = (ROOT / "docs/configuration.md").read_text("utf-8")
    assert [key for key in flatten(asdict(load_config())) if f"`{key}`" not in manual] == []
