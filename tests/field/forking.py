"""Runs each line of stdin as a command in a process of its own, and pays for the imports once."""

import gc
import json
import os
import sys
from pathlib import Path

from PIL import Image, ImageCms  # noqa: F401

from torchvqa.cli import main
from torchvqa.metrics.specs import create
from torchvqa.scoring import api  # noqa: F401


def run(folder, arguments):
    for stream, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(Path(folder, name), os.O_WRONLY | os.O_CREAT | os.O_TRUNC), stream)
    try:
        main(arguments)
    except SystemExit as stop:
        gc.collect()  # a double free shows when the frames go
        sys.stdout.flush()
        os._exit(stop.code)


if __name__ == "__main__":
    create("psnr"), Image.init(), gc.freeze()
    for line in sys.stdin:
        if not (child := os.fork()):
            run(*json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
