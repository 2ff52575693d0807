"""The peak memory of this process."""

import re
import resource
from pathlib import Path

_STATUS = Path("/proc/self/status")


def peak_bytes():
    """On Linux, `ru_maxrss` starts from the peak of the parent, so a child's own peak is read from the kernel."""
    if _STATUS.exists():
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", _STATUS.read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in bytes on macOS
