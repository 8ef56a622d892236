"""Ending a visit, and its reports."""

from rtgait.console import children
from rtgait.console.folder import Folder, Visit
from rtgait.console.jobs import Jobs
from rtgait.console.link import Link
from rtgait.console.rig_runner import RigRunner
from rtgait.console.visiting import Visiting
from rtgait.errors import InputError, require


class Ending:
    """A visit is closed before its reports are made, so a report that fails loses nothing and can be made again."""

    def __init__(self, folder: Folder, link: Link, rig: RigRunner, visiting: Visiting, jobs: Jobs) -> None:
        self._folder, self._link, self._rig, self._visiting, self._jobs = folder, link, rig, visiting, jobs

    async def end(self) -> None:
        visit = self._visiting.open
        if visit is None:
            raise InputError("no visit is under way")
        self._jobs.tell("Closing the recording")
        if self._rig.own:
            await self._rig.stop()
        elif self._visiting.joined:
            await self._link.stop()
            await self._visiting.new_session(None, blocks=True)  # As the daemon is when it starts.
        self._visiting.close(visit)
        await self.write_reports(visit.id)

    def require_readable(self) -> None:
        status = self._rig.status or {}
        # An earlier visit ran the same blocks in the same order.
        require(not status.get("hidden"), "a report could give the blinded blocks away; finish them first")
        require(not status.get("armed"), "a report would take STOP out of view; disarm first")

    def ended(self, visit_id: str) -> Visit:
        for visit in self._folder.visits:
            if visit.id == visit_id and visit.ended:
                return visit
        raise InputError("no such visit has ended")

    async def write_reports(self, visit_id: str) -> None:
        self.require_readable()
        visit = self.ended(visit_id)
        visit.reports = []
        for number, walk in enumerate(visit.walks, 1):
            self._jobs.tell(f"Writing the report of walk {number} of {len(visit.walks)}")
            report = self._folder.file_of(visit, f"walk-{number}.html")
            # It exits 1 for a damaged session, whose report then says what is missing.
            await children.run(self._folder.root, "replay", self._folder.inside(walk), "--report", report, good=(0, 1))
            visit.reports.append(report.name)
            self._folder.save(visit)
