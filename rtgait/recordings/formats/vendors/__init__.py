"""A reader for each program's text export. Each has `recognises(text)` and `read(text)`."""

from rtgait.recordings.formats.vendors import (
    acqknowledge,
    anc,
    backyard_brains,
    deeplabcut,
    emgworks,
    labchart,
    lvm,
    nexus,
    noraxon,
    openbci,
    opensignals,
    trc,
    trigno_discover,
)

READERS = (
    acqknowledge,
    anc,
    backyard_brains,
    deeplabcut,
    emgworks,
    labchart,
    lvm,
    nexus,
    noraxon,
    openbci,
    opensignals,
    trc,
    trigno_discover,
)
