"""The packets of the benchmark's real task, from the user's own copy of a public data set."""

import hashlib
from pathlib import Path

import numpy as np

from phylink.data.channel_data import ChannelData
from phylink.data.loader import load_data
from phylink.data.readers.captures import intel
from phylink.errors import PhylinkError
from phylink.files import PathLike, explained

REPOSITORY = "iVANET-PolyU/CSI_IPS_2020-21"
CREDIT = f"The survey is from {REPOSITORY} (MIT), whose authors ask to cite doi:10.1016/j.eswa.2024.125802."
_LOGS = "01_rawdata/d1[034]/d1[034]_p[0-9][0-9]_l[0-9][0-9].dat"
_ANTENNAS = (0, 1, 2), 2
_PACKETS = 64
_DIGEST = "a98e1a2adfbe037d0fc693a50909020f8884cf404f27618f2b294fdc7fccbea5"


def real_survey(folder: PathLike) -> ChannelData:
    """Days 10, 13 and 14: the first packets of each log that have 3 × 2 antennas."""
    if not Path(folder).is_dir():
        raise PhylinkError(f"there is no folder {folder}")
    logs = sorted(Path(folder).glob(_LOGS))
    if not logs:
        raise PhylinkError(f"{folder} is no clone of {REPOSITORY}: it has no 01_rawdata/d10")
    chosen = []
    labels = []
    for log in logs:
        with explained("read", log):
            packets = [each for each in intel.packets(log.read_bytes(), []) if each.antennas == _ANTENNAS][:_PACKETS]
        chosen += packets
        labels += [log.stem.rsplit("_", 1)] * len(packets)
    if hashlib.sha256(b"".join(each.content for each in chosen)).hexdigest() != _DIGEST:
        raise PhylinkError(
            f"the packets in {folder} are not those of the task; check out commit e7b4066 of {REPOSITORY}"
        )
    csi = intel.decoded(chosen, [])[0].reshape(len(chosen), 3, 2, -1)
    visit, place = np.transpose(labels)
    return load_data({"csi": csi, "place": place, "visit": visit}, axes="frame,antenna,sender,subcarrier")
