"""The strides of many sessions, with a word on each file that gave none. Nothing is passed over in silence."""

import hashlib
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from rtgait.errors import InputError
from rtgait.files import PathLike
from rtgait.frames import FRAME_HZ
from rtgait.recordings.names import fold, in_order, tidy
from rtgait.sessions.inputs import decoder_tracks
from rtgait.sessions.layout import MAGIC
from rtgait.sessions.parts import is_session, one_for_each_session
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.strides import Strides, strides_of

log = logging.getLogger(__name__)

_LEFT_OUT = "left out: "
_XDF_HEAD_BYTES = 2000
"""Enough for the file header that LabRecorder writes."""


class Remark(NamedTuple):
    """What a reader of the results must know of one file."""

    file: str
    words: str
    is_failure: bool = False
    """Something that was recorded could not be used."""


@dataclass
class Walk:
    """One session's strides, and whose they are."""

    name: str
    subject: str
    """Empty if the session names none."""
    visit: str
    started: datetime
    legs: list[Strides]
    session: SessionReader
    remarks: list[str] = field(default_factory=list)


class Collection:
    """Reads sessions, and the folders that hold them at any depth. A session counts once, however often it is met."""

    def __init__(self, paths: Sequence[PathLike], switch: str | None = None, folder: PathLike | None = None) -> None:
        """Files are named from `folder` on, if it is given."""
        self._folder, self._switch = folder, switch
        self.remarks: list[Remark] = []
        files = list(dict.fromkeys(file for path in paths for file in self._files_at(Path(path))))
        walks = [walk for file in one_for_each_session(files) if (walk := self._read(file))]
        if not walks:
            causes = "; ".join(f"{each.file}: {each.words.removeprefix(_LEFT_OUT)}" for each in self.remarks)
            raise InputError(causes or f"{paths[0]}: holds no session; `rtgait run` writes them where record_to says")
        self.walks = sorted(self._without_copies(walks), key=lambda walk: (walk.started, walk.name))
        for walk in self.walks:
            self._note_flaws(walk)
        self._name_visits()
        self._note_similar_subjects()

    @property
    def has_failure(self) -> bool:
        return any(remark.is_failure for remark in self.remarks)

    def warn(self) -> None:
        for remark in self.remarks:
            log.warning("%s: %s", remark.file, remark.words)

    def _name(self, path: PathLike) -> str:
        return os.path.relpath(path, self._folder) if self._folder else str(path)

    def _leave_out(self, path: PathLike, cause: str, *, is_failure: bool = True) -> None:
        self.remarks.append(Remark(self._name(path), _LEFT_OUT + cause.removeprefix(f"{path}: "), is_failure))

    def _files_at(self, path: Path) -> Iterator[Path]:
        if not path.is_dir():
            yield path
            return
        entered = set[str]()

        def unreadable(error: OSError) -> None:
            self._leave_out(error.filename, f"the folder cannot be read ({error.strerror})")

        for folder, subfolders, names in os.walk(path, onerror=unreadable, followlinks=True):
            if os.path.realpath(folder) in entered:
                subfolders.clear()
                continue
            entered.add(os.path.realpath(folder))
            subfolders.sort()
            for name in in_order(set(names)):
                if name.lower().endswith(".xdf"):
                    yield Path(folder, name)
                elif name.lower().endswith((".xdf.gz", ".xdfz")):
                    self._leave_out(Path(folder, name), "it is compressed; unpack it")

    def _read(self, path: Path) -> Walk | None:
        try:
            if path.exists() and not path.is_file():
                raise InputError("it is no ordinary file")
            if _is_another_programs(path):
                self._leave_out(path, "another program wrote it", is_failure=False)
                return None
            session = SessionReader(path)
            if not (decoder_tracks(session.about) or self._switch):
                self._leave_out(path, "it has no decisions; name its foot switch with --switch", is_failure=False)
                return None
            legs = strides_of(session, self._switch)
        except InputError as error:
            self._leave_out(path, str(error))
            return None
        except OSError as error:
            self._leave_out(path, f"cannot be read ({error.strerror})")
            return None
        details = session.about["configuration"].get("session") or {}
        subject, visit = (tidy(str(details.get(key) or "")) for key in ("subject", "visit"))
        started = datetime.fromisoformat(session.about["started"])
        return Walk(self._name(session.parts[0].path), subject, visit, started, legs, session)

    def _without_copies(self, walks: list[Walk]) -> Iterable[Walk]:
        """Of several copies, the one with most of the session in it."""
        kept: dict[tuple[str, ...], Walk] = {}
        for walk in sorted(walks, key=lambda walk: (-_stored_s(walk), len(walk.session.damage), len(walk.name))):
            first = kept.setdefault((walk.subject, walk.visit, _identity(walk.session)), walk)
            if first is not walk:
                self.remarks.append(Remark(walk.name, f"{_LEFT_OUT}it is the same session as {first.name}"))
        return kept.values()

    def _note_flaws(self, walk: Walk) -> None:
        session = walk.session
        remarks = [Remark(walk.name, f"damaged, and the rest is used: {each}", True) for each in session.damage]
        if not session.damage and not session.closed:
            remarks.append(Remark(walk.name, "cut short or still running, and used as far as it goes"))
        if not session.damage and session.frames_not_stored:
            remarks.append(Remark(walk.name, f"{session.frames_not_stored} frames were not stored"))
        if not any(map(len, walk.legs)):
            remarks.append(Remark(walk.name, "holds no whole stride"))
        walk.remarks = [remark.words for remark in remarks]
        self.remarks += remarks

    def _name_visits(self) -> None:
        """A session that names no visit belongs to the subject's visit of that day, or else the day is the visit."""
        named: dict[tuple[str, str], set[str]] = {}
        for walk in self.walks:
            if walk.subject and walk.visit:
                named.setdefault((walk.subject, str(walk.started.date())), set()).add(walk.visit)
        for walk in self.walks:
            day = str(walk.started.date())
            that_day = named.get((walk.subject, day), set())
            walk.visit = walk.visit or (min(that_day) if len(that_day) == 1 else day)

    def _note_similar_subjects(self) -> None:
        spellings: dict[str, str] = {}
        for walk in self.walks:
            if (first := spellings.setdefault(fold(walk.subject), walk.subject)) != walk.subject:
                self.remarks.append(Remark(walk.name, f"its subject {walk.subject!r} is counted apart from {first!r}"))


def _is_another_programs(path: Path) -> bool:
    """Only a sound header shows that. Any other file may be a session whose beginning is lost."""
    with path.open("rb") as file:
        head = file.read(_XDF_HEAD_BYTES)
    return head.startswith(MAGIC) and b"</info>" in head and not is_session(path)


def _stored_s(walk: Walk) -> float:
    about = walk.session.about
    missed = walk.session.frames_not_stored - walk.session.first_frame
    return (
        sum(each.seconds for each in walk.legs[0].totals) - missed * about["nominal_hz"] / about["rate_hz"] / FRAME_HZ
    )


def _identity(session: SessionReader) -> str:
    if session_id := session.parts[0].session_id:
        return session_id
    with session.parts[0].path.open("rb") as file:  # Format 1 has no id.
        return hashlib.file_digest(file, "sha256").hexdigest()
