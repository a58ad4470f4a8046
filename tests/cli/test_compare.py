import csv
import json
import shutil
from pathlib import Path

import av
import bjontegaard
import pytest

import torchvqa
from tests.footage import crop, footage, scaled
from torchvqa.media.writer import write_video

HEADER = "sequence,encoder,crf,bitrate (kbps),PSNR\n"
ROWS = [
    (source, encoder, 40 - 6 * step, factor * 100 * 2**step, base + gain)
    for source, base in (("park", 30), ("crowd", 27))
    for encoder, factor in (("old", 1), ("new", 0.8 if source == "park" else 0.6))
    for step, gain in enumerate((0, 3, 5, 6))
]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def compared(cli):
    def run(*arguments):
        status, output, errors = cli("compare", *arguments, "--format", "json")
        assert status == 0, errors
        return json.loads(output)

    return run


def table(rows=ROWS, header=HEADER, name="rd.csv"):
    Path(name).write_text(header + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return name


def packet_rate(path, seconds):
    with av.open(str(path)) as container:
        return 8 * sum(packet.size for packet in container.demux(video=0)) / seconds


def test_from_folders_of_encodes_to_a_page(cli, compared):
    Path("sources").mkdir()
    for name, video in (
        ("bikes", crop(footage("bikes", 6, 40), 144, 176, 60, 200)),
        ("car", footage(frames=6)),
    ):
        write_video(Path(f"sources/{name}.y4m"), video, "rawvideo")
        for encoder, quiet in (("x264", {}), ("x265", {"x265-params": "log-level=none"})):
            Path("encodes", encoder).mkdir(parents=True, exist_ok=True)
            for crf in ("16", "22", "28", "34"):
                write_video(
                    Path(f"encodes/{encoder}/{name}_{crf}.mp4"), video, f"lib{encoder}", crf=crf, **quiet
                )
    assert (
        cli("batch", "encodes", "-r", "sources", "-m", "psnr,wqa", "-o", "r.jsonl", "--csv", "r.csv")[0] == 0
    )
    lines = [json.loads(line) for line in Path("r.jsonl").read_text().splitlines()]
    assert (lines[0]["bit_rate"], lines[-1]["codec"], lines[0]["width"]) == (
        pytest.approx(packet_rate(lines[0]["distorted"], 6 / 25)), "hevc", 176,
    )  # fmt: skip

    found = compared("r.jsonl", "--report", "curves.html")
    assert (found["anchor"], found["higher_is_better"]) == ("x264", {"psnr": True, "wqa": False})
    for each in found["by_source"]:
        curves, sign = [], 1 if each["metric"] == "psnr" else -1  # the oracle takes rising scores only
        for encoder in ("x264", "x265"):
            own = [
                line
                for line in lines[::-1]
                if line["reference"] == each["source"] and encoder in line["distorted"]
            ]
            curves += [
                [line["bit_rate"] for line in own],
                [sign * line["metrics"][each["metric"]]["score"] for line in own],
            ]
        assert each["bd_rate"] == pytest.approx(
            bjontegaard.bd_rate(*curves, "pchip", min_overlap=0), abs=0.01
        )
    assert Path("curves.html").read_text().count("<svg") == 4
    assert compared("r.csv", "-m", "psnr,wqa")["overall"] == found["overall"]
    assert compared("r.jsonl", "--encoder", "codec")["anchor"] == "h264"
    assert (
        compared("r.jsonl", "--encoder-pattern", "26[45]", "--anchor", "265")["overall"][0]["encoder"]
        == "264"
    )

    Path("old.jsonl").write_text(
        "".join(json.dumps({k: v for k, v in line.items() if k != "bit_rate"}) + "\n" for line in lines)
    )
    status, _, errors = cli("compare", "old.jsonl")
    assert (status, "old.jsonl: holds no bit rate" in errors, "--overwrite" in errors) == (1, True, True)
    Path("cut.jsonl").write_text(Path("r.jsonl").read_text()[:-50])
    assert any("line 16: is damaged" in note for note in compared("cut.jsonl")["notes"])


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts", "264"])
def test_the_bit_rate_is_the_whole_streams_however_much_is_scored(suffix):
    video = footage(frames=80)
    path, source = write_video(Path(f"a.{suffix}"), video), write_video(Path("r.y4m"), video, "rawvideo")
    expected = pytest.approx(packet_rate(path, 80 / video.fps), rel=1e-4)
    for settings in ({}, {"frames": 2}, {"start": 70}, {"filter": "framestep=2"}):
        assert torchvqa.score(path, source, "psnr", **settings).bit_rate == expected, settings
    assert torchvqa.score(path, None, "wmber").bit_rate == expected
    assert torchvqa.score(source, source, "psnr").bit_rate is None


def test_a_varying_frame_rate_counts_by_its_stamps():
    with av.open("a.mkv", "w") as container:
        stream = container.add_stream("libx264", 25, width=64, height=64)
        for stamp in (*range(20), *range(20, 100, 4), 99):
            frame = av.VideoFrame.from_ndarray(
                footage().y[0, 0, :96, stamp : stamp + 64].numpy().copy(), "yuv420p"
            )
            frame.pts = stamp
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    assert torchvqa.score("a.mkv", "a.mkv", "psnr").bit_rate == pytest.approx(packet_rate("a.mkv", 4))


def test_a_table_from_any_tool(cli, compared):
    found = compared(table())
    assert [each["bd_rate"] for each in (*found["by_source"], *found["overall"])] == pytest.approx(
        [-20, -40, -30]
    )
    assert found["overall"][0] | {"bd_rate": 0, "bd_quality": 0} == {
        "metric": "PSNR", "source": None, "encoder": "new", "bd_rate": 0, "bd_quality": 0, "warnings": [],
    }  # fmt: skip
    assert compared("rd.csv", "--anchor", "NEW")["by_source"][0]["bd_rate"] == pytest.approx(25)
    assert "-30.00%" in cli("compare", "rd.csv")[1]
    cli("compare", "rd.csv", "-o", "out.csv")
    assert float([*csv.DictReader(Path("out.csv").read_text().splitlines())][-1]["bd_rate"]) == pytest.approx(
        -30
    )


def test_a_file_for_each_encoder(compared):
    names = [
        table([(row[0], *row[3:]) for row in ROWS if row[1] == each], "clip,bpp,mine\n", f"{each}.csv")
        for each in ("old", "new")
    ]
    (found,) = compared(*names)["overall"]
    assert (found["metric"], found["encoder"], found["bd_rate"]) == ("mine", "new", pytest.approx(-30))


def test_resolutions_give_a_convex_hull(cli, compared):
    points = {
        "360p": [(100, 30), (200, 34), (400, 35)],
        "720p": [(150, 29), (300, 35), (600, 39), (1200, 41)],
    }
    rows = [
        (name, size, rate * factor, score)
        for name, factor in (("a", 1), ("b", 0.5))
        for size, each in points.items()
        for rate, score in each
    ]
    found = compared(table(rows, "codec,resolution,kbps,vmaf\n"))
    assert [each["rate"] for each in found["curves"][1]["points"] if each["on_curve"]] == [
        100,
        200,
        600,
        1200,
    ]
    assert (found["overall"][0]["bd_rate"], found["overall"][0]["warnings"]) == (pytest.approx(-50), [])
    assert "Convex hulls by vmaf" in cli("compare", "rd.csv")[1]


def test_an_encodes_own_size_reaches_its_result():
    source = footage("bikes", 2)
    files = write_video(Path("a.mp4"), scaled(source, 320, 136)), write_video(Path("r.mp4"), source)
    assert [torchvqa.score(*files, "psnr").to_dict()[key] for key in ("width", "height")] == [320, 136]


@pytest.mark.parametrize(
    ("change", "message", "has_figure"),
    [
        (lambda rows: [*rows, ("crowd", "new", 10, 2000, 32)], "new crosses back", True),
        (lambda rows: rows[:-1], "too few points: 3", True),
        (lambda rows: rows[:-3], "too few points: 1", False),
        (lambda rows: rows[:-4], "new has no score of this source", False),
        (lambda rows: [*rows[:-4], *[(*row[:4], row[4] + 5) for row in rows[-4:]]], "barely overlap", True),
        (lambda rows: [*rows[:-4], *[(*row[:4], row[4] + 9) for row in rows[-4:]]], "share no range", False),
    ],
)
def test_a_doubtful_curve_gives_no_bare_number(cli, compared, change, message, has_figure):
    found = compared(table(change(ROWS)), "--report", "a.html")
    sound, doubtful = found["by_source"]
    assert (sound["warnings"], doubtful["bd_rate"] is not None) == ([], has_figure)
    assert found["overall"][0]["warnings"]
    _, output, errors = cli("compare", "rd.csv")
    assert output.count("see warnings") == 2
    assert all(
        message in text for text in (errors, " ".join(doubtful["warnings"]), Path("a.html").read_text())
    )


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("encoder,psnr\na,30\n", [], "rd.csv: has no header row with a column named bitrate"),
        ("encoder,kbps,psnr\na,100,30\na,200,33\n", [], "one encoder"),
        ("encoder,kbps,psnr\na,0,30\nb,200,33\n", [], "rd.csv, line 2: '0' under 'kbps' is no rate"),
        ("encoder,kbps,psnr\na,100,30\n,200,33\n", [], "line 3: names no encoder"),
        ("encoder,kbps,psnr\na,100,30\nb,200,33\n", [], "no two curves"),
        ("encoder,kbps,psnr\na,100,30\nb,200,33\n", ["--anchor", "c"], "unknown anchor"),
        ("encoder,kbps,psnr\na,100,30\nb,200,33\n", ["--encoder-pattern", "("], "no regular expression"),
        ('{"format": 2}\n', [], "newer torchvqa"),
    ],
)
def test_bad_input_is_explained(cli, text, arguments, message):
    Path("rd.csv").write_text(text)
    status, _, errors = cli("compare", "rd.csv", *arguments)
    assert status in (1, 2)
    assert message in errors


def test_names_stay_text(cli):
    table([(f"<script>{row[0]}", f"={row[1]}", *row[2:]) for row in ROWS])
    assert cli("compare", "rd.csv", "--report", "a.html", "-o", "a.csv")[0] == 0
    assert "<script>" not in Path("a.html").read_text()
    assert ",'=new," in Path("a.csv").read_text()


def test_results_of_the_first_release_are_read_and_refused_for_their_missing_rate(cli):
    shutil.copy(Path(__file__).parents[1] / "released/0.1.0/results.jsonl", ".")
    assert "holds no bit rate" in cli("compare", "results.jsonl")[2]


def test_one_encoder_gives_its_ladder_and_the_rate_at_a_target(cli, compared):
    points = [("360p", 100, 30), ("360p", 200, 34), ("360p", 400, 35), ("720p", 300, 33), ("720p", 800, 42)]
    found = compared(table(points, "resolution,kbps,vmaf\n"), "--target", "vmaf=34,vmaf=38,vmaf=50")
    rungs = [(rung["resolution"], rung["rate"]) for rung in found["ladders"][0]["rungs"]]
    assert rungs == [("360p", 100), ("360p", 200), ("720p", 800)]
    # Along this hull, each doubling of the rate gains four points.
    assert [(each["rate"], each["resolution"]) for each in found["rates_at_targets"]] == [
        (pytest.approx(200), "360p"),
        (pytest.approx(400), "720p"),
        (None, None),
    ]
    status, out, _ = cli("compare", "rd.csv", "--format", "csv", "--report", "a.html")
    assert (status, len(out.splitlines()), "3 of the 5 encodes" in Path("a.html").read_text()) == (0, 4, True)
    assert cli("compare", "rd.csv", "--fail-over", 1)[0] == 2


def test_a_bd_rate_keeps_to_the_chosen_range(cli, compared):
    """The second curve needs 2^((score − 30) / 12) times the rate, so the mean is that at the middle."""
    rows = [
        (name, 100 * base**step, 30 + 4 * step)
        for name, base in (("a", 2), ("b", 2 ** (4 / 3)))
        for step in range(4)
    ]
    name = table(rows, "encoder,kbps,psnr\n")
    for span, middle, is_doubtful in (("31:35", 33, False), ("psnr=42:38", 40, False), ("36:50", 39, True)):
        (found,) = compared(name, "--range", span)["by_source"]
        assert found["bd_rate"] == pytest.approx(100 * (2 ** ((middle - 30) / 12) - 1))
        assert bool(found["warnings"]) == is_doubtful
    assert [cli("compare", name, "--range", span)[0] for span in ("50:60", "50", "vmaf=1:2")] == [1, 2, 2]


def test_two_nights_with_the_same_encoders_are_held_against_each_other(compared):
    nights = [
        table(
            [
                (
                    f"/{night}/{row[0]}.y4m",
                    row[1],
                    f"{row[0]}{row[2]}",
                    row[3] * (factor if row[1] == "new" else 1),
                    row[4],
                )
                for row in ROWS
            ],
            "source,encoder,name,kbps,psnr\n",
            f"{night}.csv",
        )
        for night, factor in (("monday", 1), ("tuesday", 1.1))
    ]
    rates = {each["source"]: each["bd_rate"] for each in compared(*nights)["by_source"]}
    assert (rates["/monday/park.y4m (old)"], rates["/monday/park.y4m (new)"]) == pytest.approx((0, 10))


def test_unlike_sources_of_one_name_stay_apart(compared):
    files = [
        table([(f"{name}/source.y4m", *row[1:]) for row in ROWS if row[0] == name], name=f"{name}.csv")
        for name in ("park", "crowd")
    ]
    assert [each["bd_rate"] for each in compared(*files)["by_source"]] == pytest.approx([-20, -40])
