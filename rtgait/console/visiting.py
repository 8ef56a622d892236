"""The visit that is under way: its subject, its sessions in the daemon, its amplitudes and its notes."""

import asyncio
import re
from datetime import datetime
from pathlib import Path
from typing import Any

from rtgait.console.folder import Amplitudes, Folder, Note, Visit
from rtgait.console.link import Link, Status
from rtgait.console.rig_runner import RigRunner
from rtgait.errors import InputError, require, suggestion

_LONGEST_SUBJECT = 60
_SLOW_S = 120.0
"""Loading a model may compile it."""
_NEW_FILE_S, _POLL_S = 10.0, 0.05
_LATER_PART = re.compile(r"_part\d+(?=\.xdf$)")


def amplitudes_of(channel: dict[str, Any]) -> Amplitudes:
    return Amplitudes(threshold_ua=channel["threshold_ua"], maximum_ua=channel["maximum_ua"])


def _models_in_force(status: Status) -> set[Path]:
    return {Path(decoder["model"]).resolve() for decoder in status["decoders"] if decoder["model"]}


class Visiting:
    """The record says what was done. Whether that still holds is read from the daemon, which may have restarted."""

    def __init__(self, folder: Folder, link: Link, rig: RigRunner) -> None:
        self._folder, self._link, self._rig = folder, link, rig

    @property
    def open(self) -> Visit | None:
        visits = self._folder.visits
        return visits[-1] if visits and not visits[-1].ended else None

    @property
    def joined(self) -> bool:
        """Whether the daemon is recording under this visit's name."""
        visit, status = self.open, self._rig.status
        return bool(visit and status and (status["subject"], status["visit"]) == (visit.subject, str(visit.number)))

    def status(self) -> Status:
        if self._rig.status is None:
            raise InputError("the rig is not running; start it in the Devices step")
        return self._rig.status

    def current(self) -> Visit:
        self.status()
        if self.open is None:
            raise InputError("no visit has begun; choose the subject first")
        require(self.joined, "the rig was restarted or used elsewhere; continue the visit in the Subject step")
        return self.open

    def earlier(self) -> list[Visit]:
        """The same subject's other visits, the latest first."""
        return self._folder.visits_of(self.open.subject)[-2::-1] if self.open else []

    async def begin(self, subject: str) -> None:
        subject, mistaken = " ".join(subject.split()), self.open
        require(subject, "the subject's code is empty; type one, such as P01")
        require(len(subject) <= _LONGEST_SUBJECT and subject.isprintable(), "that is no code; type a short, plain one")
        require(not (mistaken and mistaken.walks), "a subject has walked in this visit; end it first")
        visit = self._folder.new_visit(subject)
        await self.new_session(visit)
        if mistaken:
            self.close(mistaken)
        self._folder.save(visit)

    async def resume(self) -> None:
        """The amplitudes are not sent again: they wait to be confirmed."""
        if self.open is None:
            raise InputError("no visit has begun; choose the subject first")
        await self.new_session(self.open)
        if not self._rig.recording_only:
            await self.load(self.open.models)

    def close(self, visit: Visit) -> None:
        visit.ended = True
        self._folder.save(visit)

    async def new_session(self, visit: Visit | None, blocks: bool = False) -> Path:
        """Returns the new file. The recorder has then closed the one before."""
        names = {"subject": visit.subject, "visit": str(visit.number)} if visit else {"subject": "", "visit": ""}
        return await self._renew("new-session", blocks=blocks, **names)

    async def load(self, models: dict[str, str]) -> None:
        for decoder, model in models.items():
            await self._renew("model", path=str(self._folder.root / model), **({"decoder": decoder} if decoder else {}))
        await self.new_session(self.open)  # A change of model starts the blocks, which the operator has yet to choose.

    async def _renew(self, command: str, **arguments: Any) -> Path:
        self.status()
        before = (await self._link.ask("status"))["session"]
        require(before, 'the rig records nothing; set record_to = "sessions" under [daemon] in rig.toml')
        self._folder.inside(before)
        await self._link.ask(command, _SLOW_S, **arguments)
        for _ in range(round(_NEW_FILE_S / _POLL_S)):
            if self._rig.status and (session := self._rig.status["session"]) not in (None, before):
                return self._folder.inside(session)
            await asyncio.sleep(_POLL_S)
        raise InputError("the rig began no new recording; check the disk's free space")

    async def confirm(self, channel: str, amplitudes: Amplitudes, permit: dict[str, Any]) -> None:
        """The daemon checks them against `[limits]`, which nothing here can change."""
        visit, names = self.current(), [each["name"] for each in self.status()["channels"]]
        require(channel in names, f"there is no channel {channel!r}; {suggestion(channel, names)}")
        status = await self._link.ask("set", channel=channel, expires_s=permit["expires_s"], **amplitudes.model_dump())
        self._rig.hear(status)
        visit.amplitudes[channel] = amplitudes_of(status["channels"][names.index(channel)])
        self._folder.save(visit)

    def unconfirmed(self) -> list[str]:
        """The channels whose amplitudes in the daemon are not those that were confirmed in this visit."""
        confirmed = self.open.amplitudes if self.open else {}
        channels = self._rig.status["channels"] if self._rig.status else []
        return [each["name"] for each in channels if confirmed.get(each["name"]) != amplitudes_of(each)]

    @property
    def calibrated(self) -> bool:
        visit, status = self.open, self._rig.status
        if not (visit and visit.models and status):
            return False
        return {(self._folder.root / model).resolve() for model in visit.models.values()} <= _models_in_force(status)

    def require_ready_to_walk(self) -> None:
        self.current()
        status = self.status()
        require(not status["fault"], "the rig has a fault; mend its cause, then reset")
        require(self.calibrated, "the rig has no calibration from this visit; go to the Calibrate step")
        require(status["channels"], "the rig has no outputs; add a [[channel]] to rig.toml")
        require(not self.unconfirmed(), "not every amplitude is confirmed; go to the Amplitudes step")
        fits = [decoder["fit"]["state"] for decoder in status["decoders"] if decoder["fit"]]
        require("unfit" not in fits, "the signal does not fit the model; check the leads, or calibrate again")
        require(not (status["blocks"] or {}).get("finished"), "all blocks have run; choose what to run next")

    async def note(self, text: str) -> None:
        require(text.strip(), "the note is empty")
        require(self._rig.status, "the rig is not running, so there is no session to hold it")
        await self._link.ask("mark", text=text)
        if self.open and self.joined:
            self.open.notes.append(Note(time=f"{datetime.now():%H:%M:%S}", text=text.encode(errors="replace").decode()))
            self._folder.save(self.open)

    def hear(self, status: Status | None) -> None:
        """Keeps each session in which the subject walked with the rig armed, whoever armed it."""
        if self.open and self.joined and status and status["armed"] and status["session"]:
            walk = _LATER_PART.sub("", self._folder.relative(status["session"]))
            if walk not in self.open.walks:
                self.open.walks.append(walk)
                self._folder.save(self.open)
