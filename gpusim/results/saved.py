"""What results and studies have in common: provenance and strict JSON."""

import math
import os
import platform
import shlex
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import scipy

from gpusim.version import __version__


def provenance(**facts: Any) -> dict[str, Any]:
    from_command_line = os.path.splitext(os.path.basename(sys.argv[0]))[0] == "gpusim" or sys.argv[0].endswith(
        "gpusim/__main__.py"
    )
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "gpusim": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "platform": f"{platform.system()} {platform.machine()}",
        "command": shlex.join(["gpusim", *sys.argv[1:]]) if from_command_line else None,
        **facts,
    }


def strict_json(value: Any) -> Any:
    """Plain Python values, with None for NaN and "inf" never written as a number."""
    if isinstance(value, float):  # as NumPy's float64 is
        return float(value) if math.isfinite(value) else None
    if type(value) in (str, int, bool):
        return value
    if type(value) is dict or isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if hasattr(value, "_asdict"):
        return strict_json(value._asdict())
    if isinstance(value, np.ndarray | np.generic):
        return strict_json(value.tolist())
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return value
