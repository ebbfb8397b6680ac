"""The files of OT BioLab+: a tar archive of interleaved counts, and their description in XML."""

import logging
import re
import tarfile
from pathlib import Path
from typing import Any

from lxml import etree

from myocouple.comparison.readers.channel import BIPOLAR, FORCE, Channel, Content, OnDisk, along_longer_axis
from participants.common.errors import InputError

log = logging.getLogger(__name__)

_AMPLIFIERS: dict[str, tuple[float, float]] = {
    "QUATTROCENTO": (5.0, 150),
    "QUATTRO": (5.0, 150),
    "DUE": (5.0, 200),
    "DUE+": (3.3, 202),
    "QUATTRO+": (3.3, 202),
    **dict.fromkeys(["SESSANTAQUATTRO", "SESSANTAQUATTRO+", "MUOVI", "MUOVI+", "SYNCSTATION"], (4.8, 256)),
}
"""The supply in V and the gain, as the maker's own MATLAB reader has them, whatever the file says."""
_USUAL_SUPPLY = 3.3
_NO_ELECTRODES = re.compile(r"(?i)control|quaternion|direct connection|load ?cell|aux")


def read_otb(path: Path) -> Content:
    with tarfile.open(path, "r:") as archive:
        members = {member.name: member for member in archive if member.isfile()}
        name, *others = sorted(name for name in members if name.endswith(".sig"))
        description = archive.extractfile(name.removesuffix("sig") + "xml")
        assert description is not None
        device = etree.fromstring(description.read(), etree.XMLParser(resolve_entities=False))
    if others:
        log.warning("%s holds %d acquisitions. Only the first, %s, is read.", path, len(others) + 1, name)
    if (bits := int(device.get("ad_bits"))) > 16:
        raise InputError(
            f"{path}: its samples have {bits} bits, and only up to 16 are read.\nExport it as MAT."
        )
    rate, model = float(device.get("SampleFrequency")), _model(device.get("Name", ""))
    if model not in _AMPLIFIERS:
        log.warning("%s: the amplitudes rest on a guess, that the %s has a supply of 3.3 V.", path, model)
    entries = {
        int(adapter.get("ChannelStartIndex")) + int(entry.get("Index")): (adapter, entry)
        for adapter in device.iter("Adapter")
        for entry in adapter.iter("Channel")
    }
    count = int(device.get("DeviceTotalChannels", max(entries) + 1))
    samples = members[name].size // (2 * count)
    counts = OnDisk(path, "<i2", (samples, count), members[name].offset_data)

    def store(rows: slice, columns: list[int]) -> Any:
        return counts[rows, columns]

    channels = []
    for column, (adapter, entry) in sorted(entries.items()):
        gain = float(adapter.get("Gain", 1)) * float(entry.get("Gain", 1))
        supply, gain = _AMPLIFIERS.get(_model(adapter.get("ID", ""))) or _AMPLIFIERS.get(
            model, (_USUAL_SUPPLY, gain)
        )
        label = " - ".join(filter(None, (entry.get(key, "").strip() for key in ("Muscle", "ID"))))
        mode = adapter.get("Mode", "").lower()
        channels.append(
            Channel(
                f"{label} ({int(entry.get('Index')) + 1})",
                store,
                column,
                samples,
                rate,
                "V",
                supply / 2**bits / (gain or 1),
                kind="of no electrode" if _NO_ELECTRODES.search(adapter.get("ID", "")) else "",
                montage="monopolar"
                if "monopolar" in mode
                else BIPOLAR
                if mode in ("differential", "bipolar")
                else "",
            )
        )
    # With visual feedback there are three traces, and the second is what the subject did.
    for trace in [members[name] for name in sorted(members) if name.endswith(".sip")][1:2]:
        force, length, _ = along_longer_axis(OnDisk(path, "<f8", (trace.size // 8,), trace.offset_data))
        channels.append(Channel("performed path", force, 0, length, rate, kind=FORCE))
    return Content(channels)


def _model(name: str) -> str:
    return name.partition(";")[0].strip().upper()
