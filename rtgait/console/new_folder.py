"""`rtgait new`: a folder from a template, with a model of its simulated subject, so that it runs at once."""

import asyncio
import shutil
import tempfile
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import numpy as np

from firmware_bridge.clock import VirtualClock
from rtgait.console.calibration import train
from rtgait.console.folder import Folder
from rtgait.errors import InputError, require, suggestion
from rtgait.files import PathLike
from rtgait.frames import FRAME_HZ
from rtgait.recordings.recording import Recording
from rtgait.recordings.writing import write_csv
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for

TEMPLATES = {folder.name: folder for folder in files("rtgait.console").joinpath("templates").iterdir()}


def _simulated_walk(folder: Folder, seconds: float) -> Recording:
    """What the rig's own emulated source gives, without waiting for it."""
    tables = folder.recording_only() | {"daemon": {"priority": 0}}
    with rig_for(Config.of(tables, str(folder.rig), folder.root), VirtualClock()) as rig, rig.opened():
        rig.source.start()
        frames = [rig.source.read() for _ in range(round(seconds * FRAME_HZ))]
    samples = np.concatenate([frame.samples for frame in frames if frame])
    return Recording(samples, rig.source.nominal_hz, rig.source.channels)


def _fill(template: str, root: Path, on_step: Callable[[str], None]) -> None:
    for file in TEMPLATES[template].iterdir():
        (root / file.name).write_bytes(file.read_bytes())
    folder = Folder(root)
    recipe, walk = folder.recipe(), root / "walk.csv"
    on_step("simulating a walk")
    write_csv(_simulated_walk(folder, recipe.seconds), walk)
    on_step("training on it; the first time on a computer, this takes a minute")
    asyncio.run(train(folder, recipe, walk, folder.rig_models()))
    walk.unlink()


def new_folder(template: str, path: PathLike, on_step: Callable[[str], None]) -> None:
    """The folder appears whole or not at all, and nothing is overwritten."""
    require(template in TEMPLATES, f"there is no template {template!r}; {suggestion(template, sorted(TEMPLATES))}")
    root = Path(path)
    try:
        require(not root.exists() or root.is_dir(), f"{path}: is a file; name a new or empty folder")
        require(not (root.exists() and any(root.iterdir())), f"{path}: is not empty; name a new or empty folder")
        with tempfile.TemporaryDirectory() as scratch:
            _fill(template, Path(scratch), on_step)
            root.mkdir(parents=True, exist_ok=True)
            for file in Path(scratch).iterdir():
                shutil.copyfile(file, root / file.name)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from None
