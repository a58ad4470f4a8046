"""The viewer and the page of curves, in Chromium."""

import io
import itertools
import os
import re
import shutil

import av
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from tests.ffmpeg import ffmpeg_frames, libvmaf
from tests.footage import footage, scaled
from torchvqa.cli import main
from torchvqa.media.writer import write_video

HOSTILE = "<img src=x onerror=alert(1)>\"'`${alert(2)}&amp;<!--<script>" + "long" * 20
LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 375, "height": 667}
SCENES = range(30), range(30, 76), range(76, 90)


def run(*arguments):
    with pytest.raises(SystemExit, match=r"^0$|DONE"):
        main(list(map(str, arguments)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, video = tmp_path_factory.mktemp("pages"), scaled(footage("bikes", 90), 320, 136)
    encode = write_video(folder / f"{HOSTILE}.mp4", video, crf="38")
    source = write_video(folder / "source.y4m", video, "rawvideo")
    run("score", encode, "-r", source, "-m", "psnr,vmaf", "--report", folder / "viewer.html")
    name = f"</script>{HOSTILE}".replace('"', '""')
    rows = [
        f'"{name}","{encoder}",{40 - 6 * step},{factor * 2**step},{30 + gain}'
        for encoder, factor in (("<b>old", 100), ("new", 80))
        for step, gain in enumerate((0, 3, 5, 6))
    ]
    (folder / "rd.csv").write_text("\n".join(["source,encoder,crf,kbps,psnr", *rows]))
    run("compare", folder / "rd.csv", "--report", folder / "curves.html")
    return folder


@pytest.fixture(scope="module")
def browser(folder):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as driver:
        offline = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield driver.chromium.launch(executable_path=program, args=offline)


@pytest.fixture
def opened(browser, folder):
    """No page may open a dialog, log an error, fetch anything or be wider than its window."""
    troubles, pages = [], []

    def open_page(name, window=LAPTOP, **settings):
        pages.append(page := browser.new_page(viewport=window, **settings))
        for event in ("dialog", "pageerror", "console"):
            page.on(event, lambda what: troubles.append(what))
        page.on(
            "request", lambda asked: asked.url.startswith(("data:", page.url)) or troubles.append(asked.url)
        )
        page.goto((folder / name).as_uri())
        troubles[:] = [each for each in troubles if each != page.url]
        return page

    yield open_page
    for page in pages:
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        page.close()
    assert not troubles


def shown(page):
    return int(re.search(r", frame (\d+) at", page.locator(".frame:visible h3").inner_text())[1])


def on_screen(page):
    """What the window shows, as luma."""
    page.evaluate(
        "Promise.all([...document.querySelectorAll('#stage img[src]')].map((each) => each.decode()))"
    )
    picture = page.locator("#stage").screenshot(style="#showing { display: none }")
    return np.asarray(Image.open(io.BytesIO(picture)).convert("L"), float)


def luma(path, number):
    frame = next(itertools.islice(ffmpeg_frames(path), number, None))
    return (frame.to_ndarray()[:136].astype(float) - 16) * 255 / 219


def test_each_scenes_worst_frame_is_kept_with_its_facts_and_a_click_goes_to_the_nearest(opened, folder):
    page, encode = opened("viewer.html"), folder / f"{HOSTILE}.mp4"
    log = libvmaf(encode, folder / "source.y4m", None, "feature=name=psnr")["frames"]
    worst = [min(scene, key=lambda at: log[at]["metrics"]["psnr_y"]) for scene in SCENES]
    assert shown(page) == min(worst, key=lambda at: log[at]["metrics"]["psnr_y"])
    kept = [
        int(re.search(r", frame (\d+) at", title)[1])
        for title in page.locator(".frame h3").all_text_contents()
    ]
    assert set(worst) <= set(kept)
    with av.open(str(encode)) as container:
        sizes = [
            size
            for _, size in sorted((packet.pts, packet.size) for packet in container.demux() if packet.size)
        ]
    kinds = [" IPB"[frame.pict_type] for frame in ffmpeg_frames(encode)]
    for wanted in (3, 50, 88):
        box = page.locator(".chart").first.bounding_box()
        page.locator(".chart").first.click(position={"x": box["width"] * (0.03 + wanted / 89) / 1.06, "y": 5})
        number = shown(page)
        assert number == min(kept, key=lambda at: abs(at - wanted))
        expect(page.locator(".frame:visible")).to_contain_text(
            f"{HOSTILE}.mp4, frame {number} at {number / 25:.3f} s"
        )
        expect(page.locator(".frame:visible p")).to_have_text(
            f"{kinds[number]} picture, {sizes[number]:,} bytes"
        )
    assert page.locator(".chart").first.locator(".scene-cut").count() == 2


@pytest.mark.parametrize("by", ["mouse", "keyboard"])
def test_flip_wipe_zoom_and_map_show_the_true_pixels(opened, folder, by):
    page = opened("viewer.html")

    def do(selector, key):
        page.keyboard.press(key) if by == "keyboard" else page.locator(selector).click()

    before = shown(page)
    do("#next", "ArrowRight")
    assert shown(page) != before
    do("#previous", "ArrowLeft")
    encode, source = (luma(folder / name, before) for name in (f"{HOSTILE}.mp4", "source.y4m"))
    while "200%" not in page.locator("#showing").inner_text():
        do("#out", "-")

    def sides():
        """For each column, whether it shows the source. Each pixel must be a sharp square."""
        seen = on_screen(page)[:272, :640]
        top = int(np.abs(seen[1::2] - seen[::2]).mean() > 0.2)  # a screenshot may start a line early
        squares = seen[top : top + 270]
        assert np.median(np.abs(squares[::2, ::2] - squares[1::2, 1::2])) == 0
        errors = [np.abs(squares[::2, ::2] - side[:135]).mean(0) for side in (encode, source)]
        assert np.median(np.minimum(*errors)) < 0.6
        return errors[1] < errors[0]

    assert not sides().any()
    do("#stage", "f")
    assert sides().all()
    do("#wipe", "w")
    if by == "mouse":
        box = page.locator("#stage").bounding_box()
        page.mouse.move(box["x"] + 320, box["y"] + 50), page.mouse.down()
        page.mouse.move(box["x"] + 160, box["y"] + 50), page.mouse.up()
    else:
        page.locator("#split").focus()
        for _ in range(25):
            page.keyboard.press("ArrowLeft")
    assert (sides().argmax(), shown(page)) == (pytest.approx(80, abs=1), before)
    plain = on_screen(page)
    if by == "mouse":
        page.select_option("#map", "vmaf: points_lost")
    while page.locator("#map").input_value() != "vmaf: points_lost":
        page.keyboard.press("m")
    assert np.abs(on_screen(page) - plain).mean() > 10


def test_a_phone_taps_and_pans_and_a_key_reaches_a_curves_dot(opened):
    page = opened("viewer.html", PHONE, has_touch=True)
    page.locator("#stage").tap()
    expect(page.locator("#showing")).to_contain_text("source")
    for _ in range(3):
        page.locator("#in").tap()
    page.locator("#window").hover()
    left, box = (
        page.evaluate("document.getElementById('window').scrollLeft"),
        page.locator("#window").bounding_box(),
    )
    page.mouse.down(), page.mouse.move(box["x"] + box["width"] / 2 - 50, box["y"] + 20), page.mouse.up()
    assert page.evaluate("document.getElementById('window').scrollLeft") == pytest.approx(left + 50, abs=1)
    page.locator(".point").first.press("Enter")
    assert f", frame {shown(page)} at" in page.locator(".point").first.get_attribute("aria-label")


def test_without_scripts_the_frames_are_a_list(browser, folder):
    page = browser.new_page(java_script_enabled=False)
    page.goto((folder / "viewer.html").as_uri())
    assert page.locator("img[alt=reference]:visible").count() >= 3


@pytest.mark.parametrize("window", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_the_curves_start_with_the_verdict_and_label_their_points(opened, window):
    page = opened("curves.html", window)
    expect(page.locator("p").first).to_have_text(
        "Against <b>old, new needs 20.0% less rate for the same psnr."
    )
    expect(page.locator("h3")).to_have_text(f"</script>{HOSTILE}: psnr")
    assert set(page.locator(".label").all_inner_texts()) == {"crf 22", "crf 28", "crf 34", "crf 40"}
    boxes = [label.bounding_box() for label in page.locator(".label").all()]
    for one, other in itertools.combinations(boxes, 2):
        assert abs(one["x"] - other["x"]) > one["width"] or abs(one["y"] - other["y"]) > 12
    page.locator(".point").first.focus()
    page.keyboard.press("Tab")
    expect(page.locator(".tip:visible")).to_have_text("<b>old, crf 34, 200 kbps, psnr 33")
    page.locator(".point").last.hover()
    expect(page.locator(".tip:visible")).to_have_text("new, crf 22, 640 kbps, psnr 36")
