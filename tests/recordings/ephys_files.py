"""The smallest files of each nerve rig that its library reads, all holding COUNTS."""

import json
import struct

import numpy as np
from neo.rawio import spike2rawio, tdtrawio

from tests.recordings.lab import COUNTS


def packed(description, **values):
    record = np.zeros(1, np.dtype(description))
    for key, value in values.items():
        record[key] = bytes([len(value)]) + value.encode() if isinstance(value, str) else value
    return record.tobytes()


def spike2(folder):
    """Two waveforms at 10 kHz, the second a sample shorter, a slower switch, and a channel of events."""
    switch = np.repeat([0, 1000], 100).astype("<i2")
    channels = [("TA", 1, 10, COUNTS[:, 0]), ("SOL", 1, 10, COUNTS[:-1, 1]), ("FSR", 1, 100, switch)]
    channels.append(("toe off", 3, 0, np.array([5000], "<i4")))
    head = packed(spike2rawio.headerDescription, system_id=6, us_per_time=10, dtime_base=1e-6, channels=4).ljust(512)
    body = b""
    for number, (title, kind, ticks, values) in enumerate(channels):
        about = {"firstblock": 2048 + len(body), "blocks": 1, "l_chan_dvd": ticks, "title": title, "kind": kind}
        scale = struct.pack("<ff6sh", 6553.6, 0, b"\x02mV", 1)
        head += (packed(spike2rawio.channelHeaderDesciption1, **about) + scale).ljust(140, b"\0")
        first, last = (0, ticks * (len(values) - 1)) if ticks else (values[0], values[-1])
        body += struct.pack("<iiiihh", -1, -1, first, last, number, len(values)) + values.tobytes()
    (folder / "a.smr").write_bytes(head.ljust(2048, b"\0") + body)
    return folder / "a.smr"


def axon(folder, sweeps=1):
    """Version 1 at 10 kHz, with a tag at 50 ms."""
    head = bytearray(7168)
    for place, form, *values in [
        (0, "4sfhi", b"ABF ", 1.83, 3 if sweeps == 1 else 5, COUNTS.size),
        (40, "iii", 14, 12, 1),
        (92, "ii", 13, 0 if sweeps == 1 else sweeps),
        (120, "hf", 2, 50),
        (130, "f", 12.5),
        (244, "f4xi", 32768, 32768),
        (378, "16h", *range(16)),
        (410, "16h", 0, 1, *[-1] * 14),
        (442, "10s10s", b"TA".ljust(10), b"SOL".ljust(10)),
        (602, "8s8s", b"mV".ljust(8), b"mV".ljust(8)),
        *((place, "2f", 1, 1) for place in (730, 922, 1050)),
        (12 * 512, "i56s", 4000, b"toe off".ljust(56)),
        (13 * 512, "4i", 0, COUNTS.size // 2, 80_000, COUNTS.size // 2),
    ]:
        struct.pack_into(f"<{form}", head, place, *values)
    (folder / "a.abf").write_bytes(head + COUNTS.tobytes())
    return folder / "a.abf"


def blackrock(folder):
    """Version 2.3 at 10 kHz, with the false start of ten samples that a reset of the clock leaves."""
    head = struct.pack("<8sBBI16s256sII8HI", b"NEURALCD", 2, 3, 446, b"", b"", 3, 30_000, 2020, 1, 3, 1, 0, 0, 0, 0, 2)
    for number, name in enumerate([b"TA", b"SOL"], 1):
        head += struct.pack("<2sH16sBB4h16s20x", b"CC", number, name, 1, number, -8000, 8000, -8000, 8000, b"mV")
    stub = struct.pack("<BII", 1, 0, 10) + COUNTS[:10].tobytes()
    (folder / "a.ns4").write_bytes(head + stub + struct.pack("<BII", 1, 3000, len(COUNTS)) + COUNTS.tobytes())
    return folder / "a.ns4"


def open_ephys(folder, lost=0):
    """The binary format at 10 kHz, begun 7 s after acquisition, with a pulse from 50 to 60 ms."""
    recording = folder / "Record Node 101" / "experiment1" / "recording1"
    samples, pulses = recording / "continuous" / "Board", recording / "events" / "Board" / "TTL"
    samples.mkdir(parents=True)
    pulses.mkdir(parents=True)
    channels = [{"channel_name": name, "bit_volts": 1.0, "units": "mV"} for name in ("TA", "SOL")]
    structure = {
        "continuous": [{"folder_name": "Board/", "sample_rate": 10_000.0, "channels": channels}],
        "events": [{"folder_name": "Board/TTL/", "channel_name": "TTL", "sample_rate": 10_000.0}],
    }
    (recording / "structure.oebin").write_text(json.dumps(structure))
    COUNTS.tofile(samples / "continuous.dat")
    rows = np.arange(len(COUNTS))
    np.save(samples / "sample_numbers.npy", 70_000 + rows + lost * (rows > 1000))
    for name, values in {"sample_numbers": [70_500, 70_600], "timestamps": [7.05, 7.06], "states": [1, -1]}.items():
        np.save(pulses / f"{name}.npy", np.array(values))
    return folder


def older_open_ephys(folder, lost=0):
    for number, counts in enumerate(COUNTS.T, 1):
        head = f"header.channel = 'CH{number}';header.sampleRate = 10000;header.bitVolts = 1;"
        head += "header.version = 0.4;header.date_created = '1-Jan-2020 120000';"
        starts = [0, 1024, 2048, 3072 + lost] if lost else [0, 1024]
        parts = np.resize(counts, (len(starts), 1024)).astype(">i2")
        records = [struct.pack("<qHH", start, 1024, 0) + part.tobytes() for start, part in zip(starts, parts)]
        content = head.encode().ljust(1024) + b"".join(record + bytes(10) for record in records)
        (folder / f"100_CH{number}.continuous").write_bytes(content)
    return folder


def tdt(folder):
    """A block with a stream at 10 kHz, and a strobe of value 3 at 50 ms."""
    block = folder / "Block-1"
    block.mkdir()
    stores = ""
    for name, kind, channels, points in (
        ("Wav1", tdtrawio.EVTYPE_STREAM, 2, 2048),
        ("Tick", tdtrawio.EVTYPE_STRON, 1, 0),
    ):
        keys = {"StoreName": name, "HeadName": name, "Enabled": 1, "CircType": 0, "NumChan": channels, "StrobeMode": 0}
        keys |= {"TankEvType": kind, "NumPoints": points, "DataFormat": 2, "SampleFreq": 10_000}
        stores += "".join(f"NAME={key};TYPE=T;VALUE={value};\n" for key, value in keys.items()) + "[STOREHDRITEM]"
    (block / "tank_Block-1.Tbk").write_text(stores + "[USERNOTEDELIMITER]")
    began = 1.6e9
    index = [(0, 0, b"", 0, 0, 0, 0, 0, 0), (10, tdtrawio.EVTYPE_MARK, b"\x01", 0, 0, began, 0, 0, 0)]
    index += [(1034, tdtrawio.EVTYPE_STREAM, b"Wav1", n + 1, 0, began + 1, 4096 * n, 2, 10_000) for n in range(2)]
    index.append((10, tdtrawio.EVTYPE_STRON, b"Tick", 0, 0, began + 1.05, np.float64(3).view(np.int64), 4, 0))
    index.append((10, tdtrawio.EVTYPE_MARK, b"\x02", 0, 0, began + 2, 0, 0, 0))
    np.array(index, tdtrawio.tsq_dtype).tofile(block / "tank_Block-1.tsq")
    (block / "tank_Block-1.tev").write_bytes(COUNTS.T.tobytes())
    (block / "tank_Block-1.Tdx").write_bytes(b"0")
    return block


def biopac(folder):
    """Version 3.0 at 10 kHz, with a marker at 50 ms."""
    content = struct.pack("<hIihhhd", 0, 34, 2048, 2, 0, 0, 0.1).ljust(2048, b"\0")
    for number, name in enumerate([b"TA", b"SOL"]):
        about = struct.pack("<ih40s22x20sidd", 256, number, name, b"mV", len(COUNTS), 1, 0)
        content += about.ljust(256, b"\0")
    content += struct.pack("<6h", 4, 0, 2, 2, 2, 2) + COUNTS.tobytes()
    (folder / "a.acq").write_bytes(content + struct.pack("<iiihhh8s", 18, 1, 500, 0, 0, 8, b"toe off"))
    return folder / "a.acq"
