"""Checking the rig, and starting and stopping its daemon. One that something else has started is used as it is."""

import asyncio
import json
import shutil
from asyncio.subprocess import DEVNULL, Process
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit

from rtgait.console import children
from rtgait.console.folder import Folder
from rtgait.console.jobs import Jobs
from rtgait.console.link import Link, Status
from rtgait.errors import InputError, require
from rtgait.messages.client import NoDaemon

_POLL_S = 0.1
_ENDING_S = 15.0
"""A daemon zeroes its outputs at once, and may then need this long to close its session."""


class RigRunner:
    """The daemon's life, and what was last heard from it."""

    def __init__(self, folder: Folder, link: Link, jobs: Jobs) -> None:
        self._folder, self._link, self._jobs = folder, link, jobs
        self._process: Process | None = None
        self._watching: asyncio.Task[None] | None = None
        self._findings: list[dict[str, str]] = []
        self._failure: str | None = None
        self._ours_to_start = link.socket.parent.resolve().is_relative_to(folder.root)
        """A socket elsewhere belongs to a service, which would fight a second daemon for the devices."""
        self._at_rest = self._ours_to_start and not link.socket.exists()
        """No daemon has run, or the stimulator was seen to be switched off after the last one."""
        self.status: Status | None = None
        self.recording_only = False

    @property
    def own(self) -> bool:
        return self._process is not None and self._process.returncode is None

    def hear(self, status: Status | None) -> None:
        self.status = status
        if status:
            self._at_rest, self._failure = False, None

    async def check(self) -> None:
        require(not self.status, "the running rig holds the devices; stop it first")
        self._failure = None
        self._jobs.tell("Checking the computer and the devices")
        report = await children.run(self._folder.root, "doctor", "rig.toml", "--json", good=(0, 1))
        self._findings = json.loads(report)["findings"]

    async def check_and_start(self) -> None:
        self._require_startable()
        await self.check()
        require(all(each["level"] != "problem" for each in self._findings), "the check found a problem; see below")
        await self.start()

    async def start(self) -> None:
        self.recording_only = False
        await self._start(self._folder.rig)

    async def start_for_recording(self) -> None:
        """Without a model or a stimulator, for devices that no model fits yet."""
        tables, config = self._folder.recording_only(), self._folder.inside("recording-only.toml")
        config.write_text(f"# Made from rig.toml by the console, anew each time.\n{tomlkit.dumps(tables)}", "utf-8")
        await self._start(config)
        self.recording_only = True

    async def restart_with(self, models: dict[str, str]) -> None:
        """After a start for recording: these take the place of the rig's models, which are kept beside them."""
        await self.stop()
        named = self._folder.rig_models()
        require(set(models) <= set(named), 'rig.toml names no model to replace; add model = "rig.model" at its top')
        for decoder, model in models.items():
            target = self._folder.inside(named[decoder])
            if target.exists():
                target.replace(self._folder.inside(f"{target}.{target.stat().st_mtime_ns}.old"))
            shutil.copyfile(self._folder.inside(model), target)
        await self.start()

    def _require_startable(self) -> None:
        require(self._ours_to_start, "this rig is run by a service; start it with `sudo systemctl start rtgait`")
        require(not self.status and not self.own, "the rig is running already")

    async def _start(self, config: Path) -> None:
        self._require_startable()
        self._jobs.tell("Starting the rig. The first time on a computer, this can take a minute")
        self._failure, log = None, self._folder.inside("daemon.log")
        with log.open("ab") as errors:
            logged = errors.tell()
            process = self._process = await children.start(self._folder.root, "run", config, out=DEVNULL, errors=errors)
        self._watching = asyncio.create_task(self._after_the_end(process, log, logged))
        while not self.status:
            require(self.own, f"the rig did not start: {children.complaint(log.read_bytes()[logged:])}")
            await asyncio.sleep(_POLL_S)

    async def _after_the_end(self, process: Process, log: Path, logged: int) -> None:
        """As systemd does, switch the stimulator off after a daemon that may not have done so."""
        code = await process.wait()
        self.status = None
        if code == 0:
            self._at_rest = True
        elif not self._at_rest:
            cause = "it was killed" if code < 0 else children.complaint(log.read_bytes()[logged:])
            self._failure = f"the rig has ended: {cause}"
            with suppress(InputError):
                await self._off()

    async def stop(self) -> None:
        require(self.own, "the console did not start this rig; stop it where it was started")
        self._jobs.tell("Stopping the rig")
        await self.close()
        require(self._at_rest, "the stimulator did not confirm that it is off; use its own switch")
        self._failure = None

    async def switch_off(self) -> None:
        self._jobs.tell("Switching the stimulator off")
        with suppress(NoDaemon):
            await self._link.stop()
        await self._off()

    async def _off(self) -> None:
        await children.run(self._folder.root, "off", "rig.toml")
        self._at_rest = self.status is None

    async def close(self) -> None:
        """Ends the console's own daemon, and no other."""
        if not (self._process and self._watching):
            return
        with suppress(ProcessLookupError):
            self._process.terminate()
        try:
            await asyncio.wait_for(self._process.wait(), _ENDING_S)
        except TimeoutError:
            self._process.kill()
        await asyncio.shield(self._watching)

    def shown(self) -> dict[str, Any]:
        return {
            "own": self.own,
            "ours_to_start": self._ours_to_start,
            "at_rest": self._at_rest,
            "recording_only": self.recording_only and self.own,
            "findings": self._findings,
            "failure": self._failure,
        }
