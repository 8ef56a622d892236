"""All that the console's page can ask for, and all that it is told. No action takes a path, a command or a limit."""

from collections.abc import Awaitable, Callable
from contextlib import aclosing, suppress
from functools import partial
from typing import Any

from rtgait.console.arming import Arming, Press
from rtgait.console.calibration import Calibration
from rtgait.console.ending import Ending
from rtgait.console.folder import Amplitudes, Folder
from rtgait.console.jobs import Jobs
from rtgait.console.link import Link
from rtgait.console.pairing import Pairing, own_addresses
from rtgait.console.rig_runner import RigRunner
from rtgait.console.series import Series
from rtgait.console.visiting import Visiting
from rtgait.errors import InputError, require
from rtgait.settings import read_toml

Action = Callable[..., Awaitable[Any]]

_BURST_S = 0.6
"""Long enough to see the foot move after an ordinary ramp."""
_RESET_S = 30.0


class Console:
    """Joins the parts of a visit."""

    def __init__(self, folder: Folder, link: Link, pairing: Pairing) -> None:
        self.folder, self._link, self._pairing = folder, link, pairing
        self._jobs, self.arming = Jobs(), Arming(link)
        self._rig = RigRunner(folder, link, self._jobs)
        self._visiting = Visiting(folder, link, self._rig)
        self._calibration = Calibration(folder, self._rig, self._visiting, self._jobs)
        self._series = Series(link, self.arming, self._visiting, self._jobs)
        self.ending = Ending(folder, link, self._rig, self._visiting, self._jobs)
        self._has_blocks = False
        self._record_failure: str | None = None

    def quick_actions(self) -> dict[str, Action]:
        """Each is answered when it is done."""
        return {
            "note": self._visiting.note,
            "test": self._test,
            "amplitudes": self._amplitudes,
            "arm": self._arm,
            "cancel": self._jobs.cancel,
            "networks": self._networks,
            "pair": self._pairing.pair,
            "unpair": self._pairing.unpair,
        }

    def long_actions(self) -> dict[str, Action]:
        """Each is answered once it has begun, and then shows its progress."""
        return {
            "start": self._rig.check_and_start,
            "start-recording": self._rig.start_for_recording,
            "stop-rig": self._rig.stop,
            "switch-off": self._rig.switch_off,
            "reset": self._reset,
            "begin": self._visiting.begin,
            "resume": self._visiting.resume,
            "calibrate": self._calibration.record_and_train,
            "use-last-model": self._calibration.use_last,
            "use-rig-model": self._calibration.use_the_rigs,
            "series": self._series.run,
            "choose-walk": self._choose_walk,
            "end": self.ending.end,
            "report": self.ending.write_reports,
        }

    async def start_job(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        if name == "switch-off":  # Like STOP, it waits for nothing.
            await self._jobs.cancel()
        else:
            require(not (self._rig.status or {}).get("armed"), "the rig is armed; press STOP first")
        self._jobs.start(name, work)

    async def _test(self, channel: str, current_ua: float, press: Press) -> dict[str, Any]:
        self._jobs.require_idle()
        self._visiting.current()
        ask = partial(self._link.ask, "test", channel=channel, current_ua=current_ua, seconds=_BURST_S)
        return dict((await ask(**self.arming.permit(press)))["burst"])

    async def _amplitudes(self, channel: str, amplitudes: Amplitudes, press: Press) -> None:
        self._jobs.require_idle()
        await self._visiting.confirm(channel, amplitudes, self.arming.permit(press))

    async def _arm(self, shown: dict[str, Amplitudes], press: Press) -> None:
        """`shown` are the amplitudes that the operator was asked about. Another page may have changed them since."""
        self._jobs.require_idle()
        self._rig.hear(await self._link.ask("status"))
        self._visiting.require_ready_to_walk()
        require(not self._visiting.status()["armed"], "the rig is armed already")
        require(shown == self._visiting.current().amplitudes, "the amplitudes have changed; look at them again")
        await self.arming.arm(press)

    async def _reset(self) -> None:
        self._jobs.tell("Opening the stimulator again")
        await self._link.ask("reset", _RESET_S)

    async def _choose_walk(self, blocks: bool) -> None:
        self._jobs.tell("Beginning a new recording")
        await self._visiting.new_session(self._visiting.current(), blocks)

    async def _networks(self) -> list[dict[str, str]]:
        return own_addresses()

    async def follow_the_daemon(self) -> None:
        async with aclosing(self._link.follow()) as updates:
            async for update in updates:
                status = update["status"]
                if status and not self._rig.status:
                    with suppress(InputError):
                        self._has_blocks = bool(read_toml(self.folder.rig).get("block"))
                self._rig.hear(status)
                self.arming.hear(status)
                try:
                    self._visiting.hear(status)
                except InputError as error:
                    self._record_failure = str(error)

    async def close(self) -> None:
        await self.arming.close()
        await self._jobs.cancel()
        await self._pairing.unpair()
        await self._rig.close()

    def _cannot_arm(self) -> str | None:
        try:
            self._visiting.require_ready_to_walk()
        except InputError as error:
            return str(error)
        return None

    def shown(self) -> dict[str, Any]:
        """Nothing here depends on which block is running."""
        visit, earlier = self._visiting.open, self._visiting.earlier()
        offer = next((each for each in earlier if each.amplitudes), None)
        unreadable = [f"{file} cannot be read, so that visit is left out" for file in self.folder.unreadable]
        listed = {"id", "subject", "number", "began", "ended", "walks", "reports"}
        return {
            "rig": self._rig.shown(),
            "job": self._jobs.shown(),
            "visit": visit and visit.model_dump(),
            "visits": [each.model_dump(include=listed) for each in self.folder.visits],
            "latest": self.folder.visits[-1].model_dump() if self.folder.visits else None,
            "joined": self._visiting.joined,
            "calibrated": self._visiting.calibrated,
            "last_calibrated": next((each.number for each in earlier if each.models), None),
            "offer": offer and offer.model_dump(include={"number", "began", "amplitudes"}),
            "series": self._series.shown(),
            "unconfirmed": self._visiting.unconfirmed(),
            "cannot_arm": self._cannot_arm(),
            "has_blocks": self._has_blocks,
            "notices": [each for each in (self.arming.notice, self._record_failure, *unreadable) if each],
            "pairing": self._pairing.shown(),
        }
