"""What a timing was taken on."""

import os
import platform
import re
from pathlib import Path


def hardware() -> str:
    """The processor, its cores and the system, as well as the system will tell them."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    name = found[1] if found else platform.processor() or platform.machine()
    return (
        f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"
    )
