"""What NVRTC makes of each benchmark model's kernel. It needs CuPy, but no GPU. Usage: python scripts/gpu_report.py"""

import re

from benchmark_models import MODELS
from nvrtc_tools import compile_cuda

from gpusim.backends.compiled.recursion_build import build_for
from gpusim.backends.scale_run import plan_for


def main() -> None:
    print("| Model | Kernel | Registers | Spilled bytes | Stack bytes | FP64 in the PTX |\n" + "|---" * 6 + "|")
    for name, model in MODELS.items():
        build = build_for([plan_for(model, 1)], on_host=False)
        compiled = compile_cuda(build.source, "sm_86")
        used, doubles = compiled.resources(), len(re.findall(r"^\s+\w[\w.]*\.f64", compiled.ptx, re.MULTILINE))
        cells = name, build.kernel, used["registers"], used["spills"], used["stack"], doubles
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
