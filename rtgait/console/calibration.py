"""Giving the rig a model of this subject: from a new walk, or from one that there is."""

import asyncio
import time
from datetime import datetime
from pathlib import Path

from rtgait.console import children
from rtgait.console.folder import Folder, Recipe, Visit
from rtgait.console.jobs import Jobs
from rtgait.console.rig_runner import RigRunner
from rtgait.console.visiting import Visiting
from rtgait.errors import require

_POLL_S = 0.1


async def train(folder: Folder, recipe: Recipe, walk: Path, models: dict[str, str]) -> None:
    """Writes each decoder's model to its file in `models`. A later training may name an earlier one as `{decoder}`."""
    for training in recipe.train:
        made = {f"{{{decoder}}}": model for decoder, model in models.items()}
        flags = [made.get(flag, flag) for flag in training.flags]
        await children.run(folder.root, "train", walk, *flags, "-o", folder.inside(models[training.decoder]))


class Calibration:
    """The model in use stays in use until another has been made whole and loaded."""

    def __init__(self, folder: Folder, rig: RigRunner, visiting: Visiting, jobs: Jobs) -> None:
        self._folder, self._rig, self._visiting, self._jobs = folder, rig, visiting, jobs

    async def record_and_train(self) -> None:
        visit, recipe = self._visiting.current(), self._folder.recipe()
        walk = await self._record(visit, recipe.seconds)
        self._jobs.tell("Training. The subject can rest")
        names = {each.decoder: f"{walk.stem}-{number}.model" for number, each in enumerate(recipe.train, 1)}
        models = {decoder: self._folder.relative(self._folder.file_of(visit, name)) for decoder, name in names.items()}
        await train(self._folder, recipe, walk, models)
        if self._rig.recording_only:
            await self._rig.restart_with(models)
            await self._visiting.new_session(visit)
        await self._use(models, f"a walk of {recipe.seconds:g} s at {datetime.now():%H:%M}")

    async def _record(self, visit: Visit, seconds: float) -> Path:
        self._jobs.tell("Getting ready to record")
        walk = await self._visiting.new_session(visit)
        self._jobs.tell("Recording. Keep walking", seconds)
        until_s = time.monotonic() + seconds
        while time.monotonic() < until_s:
            await asyncio.sleep(_POLL_S)
            if status := self._rig.status:
                require(status["state"] in ("disarmed", "fault"), "stimulation began during the walk; record it again")
        self._visiting.current()
        await self._visiting.new_session(visit)
        return walk

    async def use_last(self) -> None:
        last = next((visit for visit in self._visiting.earlier() if visit.models), None)
        require(last, "this subject has no earlier calibration; record a walk")
        assert last
        await self._use(last.models, f"visit {last.number}")

    async def use_the_rigs(self) -> None:
        """Only on emulators: the model that a rig starts with was not made from the living subject at hand."""
        require(self._visiting.status()["emulated"], "the rig's own model is not this subject's; record a walk")
        await self._use(self._folder.rig_models(), "the rig's own model")

    async def _use(self, models: dict[str, str], origin: str) -> None:
        visit = self._visiting.current()
        require(not self._rig.recording_only, "the rig only records now; record a walk")
        self._jobs.tell("Loading the model")
        await self._visiting.load({decoder: self._folder.relative(model) for decoder, model in models.items()})
        visit.models, visit.models_from = dict(models), origin
        self._folder.save(visit)
