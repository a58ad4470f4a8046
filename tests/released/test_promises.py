"""Programs written against a release keep working, and what they stored opens whole."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

import torchvqa
from tests.metrics import needs_weights
from tests.released import record
from torchvqa.assets import weights
from torchvqa.metrics import registry
from torchvqa.ops import memo

FOLDER = Path(__file__).parent
FACTS = {path.parent.name: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*/facts.json"))}
CORRECTED = {("0.1.0", "tube-vqa"), ("0.1.0", "wired")}
each_release = pytest.mark.parametrize("release", FACTS)


@each_release
def test_every_flag_remains(release):
    assert set(FACTS[release]["flags"]) - set(record.flags()) == set()


@each_release
def test_every_name_takes_the_arguments_that_it_did(release):
    today = record.signatures()
    assert set(FACTS[release]["signatures"]) - set(today) == set()
    for name, released in FACTS[release]["signatures"].items():
        by_position = [each for each in released if each[1].startswith("POSITIONAL")]
        assert today[name][: len(by_position)] == by_position, name
        assert all(each in today[name] for each in released), name
        added = [each for each in today[name] if each not in released]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in FACTS for name in FACTS[release]["losses"]]
)
def test_a_pickled_loss_gives_its_value_and_trains(release, name, monkeypatch, request):
    if name == "dists":
        find, vgg = weights.local_file, request.getfixturevalue("vgg")
        monkeypatch.setattr(
            weights, "local_file", lambda entry: vgg if "vgg16-" in entry.file else find(entry)
        )
        monkeypatch.setattr(memo, "_store", store := memo._Store())  # no other test may find that network
        monkeypatch.setattr(memo, "_kept", vars(store))
    (output, target), value = record.frames_for(name), FACTS[release]["losses"][name]
    loss = pickle.loads((FOLDER / release / "losses.pickle").read_bytes())[name](
        output.requires_grad_(), target
    )
    loss.backward()
    assert output.grad.norm() > 0
    needs_weights(name)
    if (release, name) in CORRECTED:  # then it is today's loss, which its own tests hold to an oracle
        value = record.losses()[name](output, target).item()
    assert loss.item() == pytest.approx(value, rel=1e-3)


@each_release
def test_a_mapping_predicts_what_it_did(release):
    scores, predictions = FACTS[release]["predictions"]
    mapping = torchvqa.evaluation.OpinionMapping.load(FOLDER / release / "mapping.json")
    assert mapping.predict(scores) == pytest.approx(predictions)


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/results*.jsonl")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_results_file_is_resumed_and_a_new_one_has_its_keys(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record.write_pair()
    options = record.OPTIONS.get(path.stem.removeprefix("results-"), {})
    stored = json.loads(Path(shutil.copy(path, "results.jsonl")).read_text())
    resumed = torchvqa.batch("pairs.csv", "results.jsonl", record.METRICS, **options)
    assert (resumed.scored, resumed.skipped, list(resumed.results())) == (0, 1, [stored])
    (new,) = torchvqa.batch("pairs.csv", "new.jsonl", record.METRICS, **options).results()
    assert set(stored) <= set(new)
    for name, metric in stored["metrics"].items():
        assert set(metric["details"]) <= set(new["metrics"][name]["details"])
        assert new["metrics"][name]["per_frame"] == pytest.approx(metric["per_frame"], rel=1e-5)


def test_a_comparison_keeps_its_keys_and_its_figures(cli, tmp_path):
    (tmp_path / "curves.csv").write_text(record.CURVES)
    stored = json.loads((FOLDER / "0.4.0/compare.json").read_text())
    new = json.loads(cli("compare", tmp_path / "curves.csv", "--format", "json")[1])
    assert new["overall"][0]["bd_rate"] == pytest.approx(stored["overall"][0]["bd_rate"])
    assert set(stored["overall"][0]) <= set(new["overall"][0])
    assert set(stored) <= set(new)
    assert (new["format"], new["curves"]) == (stored["format"], stored["curves"])


def test_a_program_may_register_a_name_that_a_later_release_took(monkeypatch):
    monkeypatch.setattr(registry, "_FACTORIES", dict(registry._FACTORIES))
    torchvqa.register("lpips", torchvqa.PSNR)
    assert isinstance(torchvqa.create("lpips"), torchvqa.PSNR)
    with pytest.raises(torchvqa.OptionError, match="exists already"):
        torchvqa.register("lpips", torchvqa.SSIM)
