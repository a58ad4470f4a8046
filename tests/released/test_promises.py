"""Programs written against a release keep working, and what they stored opens whole."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

import torchvqa
from tests.metrics import needs_weights
from tests.released import record
from torchvqa.metrics import registry

RELEASE = Path(__file__).with_name("0.1.0")
FACTS = json.loads((RELEASE / "facts.json").read_text())
CORRECTED = ("tube-vqa", "wired")


def test_every_flag_remains():
    assert set(FACTS["flags"]) - set(record.flags()) == set()


def test_every_name_takes_the_arguments_that_it_did():
    today = record.signatures()
    assert set(FACTS["signatures"]) - set(today) == set()
    for name, released in FACTS["signatures"].items():
        by_position = [each for each in released if each[1].startswith("POSITIONAL")]
        assert today[name][: len(by_position)] == by_position, name
        assert all(each in today[name] for each in released), name
        added = [each for each in today[name] if each not in released]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize(("name", "value"), FACTS["losses"].items())
def test_a_pickled_loss_gives_its_value_and_trains(name, value):
    needs_weights(name)
    output, target = record.frames()
    loss = pickle.loads((RELEASE / "losses.pickle").read_bytes())[name](output.requires_grad_(), target)
    loss.backward()
    if name in CORRECTED:  # then it is today's loss, which its own tests hold to an oracle
        value = record.losses()[name](output, target).item()
    assert loss.item() == pytest.approx(value, rel=1e-3)
    assert output.grad.norm() > 0


def test_a_mapping_predicts_what_it_did():
    scores, predictions = FACTS["predictions"]
    mapping = torchvqa.evaluation.OpinionMapping.load(RELEASE / "mapping.json")
    assert mapping.predict(scores) == pytest.approx(predictions)


def test_a_results_file_is_resumed_and_a_new_one_has_its_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record.write_pair()
    stored = json.loads(Path(shutil.copy(RELEASE / "results.jsonl", ".")).read_text())
    resumed = torchvqa.batch("pairs.csv", "results.jsonl", record.METRICS)
    assert (resumed.scored, resumed.skipped, list(resumed.results())) == (0, 1, [stored])

    (new,) = torchvqa.batch("pairs.csv", "new.jsonl", record.METRICS).results()
    assert set(stored) <= set(new)
    for name, metric in stored["metrics"].items():
        assert set(metric["details"]) <= set(new["metrics"][name]["details"])
        assert new["metrics"][name]["per_frame"] == pytest.approx(metric["per_frame"], rel=1e-5)


def test_a_program_may_register_a_name_that_a_later_release_took(monkeypatch):
    monkeypatch.setattr(registry, "_FACTORIES", dict(registry._FACTORIES))
    torchvqa.register("lpips", torchvqa.PSNR)
    assert isinstance(torchvqa.create("lpips"), torchvqa.PSNR)
    with pytest.raises(torchvqa.OptionError, match="exists already"):
        torchvqa.register("lpips", torchvqa.SSIM)
