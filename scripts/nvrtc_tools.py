"""Compiling the CUDA kernels with real NVRTC and the production options. It needs CuPy, but no GPU."""

import re
from dataclasses import dataclass
from functools import cache

from gpusim.backends.compiled.cuda.backend import OPTIONS

ARCHITECTURES = ("sm_75", "sm_86", "sm_89", "sm_90", "sm_120")
CUPY_ADDS = ("--device-as-default-execution-space", "-ftz=true")


@dataclass(frozen=True)
class Compiled:
    ptx: str
    cubin: bytes
    log: str

    def parameter_sizes(self, entry: str) -> list[int]:
        found = re.search(rf"\.entry {entry}\((.*?)\)", self.ptx, re.DOTALL)
        assert found, f"no entry point {entry}"
        return [int(bits) // 8 for bits in re.findall(r"\.param \.[usbf](\d+)", found[1])]

    def resources(self) -> dict[str, int]:
        """What ptxas reports for `run`."""
        report = self.log.split("Function properties for run")[1]
        patterns = {
            "registers": r"Used (\d+) registers",
            "stack": r"(\d+) bytes stack",
            "spills": r"(\d+) bytes spill st",
        }
        return {name: int(re.findall(pattern, report)[0]) for name, pattern in patterns.items()}


@cache
def compile_cuda(source: str, architecture: str = "sm_86", options: tuple[str, ...] = OPTIONS) -> Compiled:
    """An architecture such as "compute_86" stops at the PTX, which is much quicker."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "gpusim.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*options, *CUPY_ADDS, f"-arch={architecture}", "--ptxas-options=-v"])
        ptx = nvrtc.getPTX(program)
        text = ptx.decode() if isinstance(ptx, bytes) else ptx
        cubin = nvrtc.getCUBIN(program) + b"\0" if architecture.startswith("sm") else b""
        return Compiled(text, cubin, nvrtc.getProgramLog(program))
    except nvrtc.NVRTCError:
        raise RuntimeError(nvrtc.getProgramLog(program)) from None
    finally:
        nvrtc.destroyProgram(program)
