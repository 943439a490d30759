"""What can be read off the GPU kernels without a GPU. Nothing here is a timing. Usage: python scripts/gpu_report.py"""

import importlib.util
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from nvrtc_tools import compile_cuda

import gpusim
from gpusim.analysis.checks.overview import BENCHMARKS
from gpusim.backends.compiled.cuda import BLOCK, CudaBackend, shared_layout
from gpusim.backends.compiled.native import NativeBackend
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.source import Variant
from gpusim.planning.plan import Plan
from gpusim.planning.planner import build_plan
from gpusim.tally.headers import K

# Threads, blocks and bytes of shared memory on a multiprocessor; each has 65,536 registers.
LIMITS = {"sm_86": (1536, 16, 100 * 1024), "sm_90": (2048, 32, 228 * 1024)}
CHUNK = 4  # customers in one pass of the FIFO kernel's loop
WARPS = 960


def disassemble(cubin: bytes) -> list[tuple[str, str]]:
    """The (label, instruction) pairs of `run`, with its subroutines."""
    spec = importlib.util.find_spec("nvidia")
    tool = next(
        found for folder in (spec and spec.submodule_search_locations) or () for found in Path(folder).rglob("nvdisasm")
    )
    with tempfile.NamedTemporaryFile() as file:
        file.write(cubin)
        file.flush()
        text = subprocess.run([tool, "-c", file.name], capture_output=True, text=True, check=True).stdout
    body = text.split("\n.text.run:")[1].split("\n\t.section")[0]
    return re.findall(r"(?:^(\S+):\n)?\s+/\*[0-9a-f]{4,}\*/\s+(.*?) ?;", body, re.MULTILINE)


def main_loop(code: list[tuple[str, str]]) -> list[str]:
    """The smallest loop that holds all the draws of a step: those made once a replication lie outside it."""
    places = {label: i for i, (label, _) in enumerate(code)}
    jumps = [(re.search(r"BRA.*`\((.*)\)", op), i) for i, (_, op) in enumerate(code)]
    loops = [
        [op for _, op in code[places[jump[1]] : i + 1]] for jump, i in jumps if jump and places.get(jump[1], i) < i
    ]
    draws = [sum("F2I.S64" in op.replace(".FTZ", "") for op in loop) for loop in loops]
    return min((loop for loop, n in zip(loops, draws, strict=True) if n > max(draws) / 2), key=len)


def useful_share(plan: Plan, turns: int, chunk: int) -> float:
    """Visits over the steps that a warp's 32 threads spend, from the real lengths of replications."""
    backend, size = NativeBackend(), plan.groups  # so that each group of a tally is one replication
    tallies = (backend.run(plan, range(start, start + size)) for start in range(0, WARPS * 32, size))
    slots = np.arange(len(plan.nodes)) * K.TOTALS + K.ARRIVALS
    visits = (
        np.concatenate([tally.sums[0][:, slots].sum(axis=1) for tally in tallies]).astype(int).reshape(-1, turns, 32)
    )
    steps = -(-(visits + 1) // chunk) * chunk  # one more step finds the horizon, and then the chunk is spent
    return visits.sum() / (32 * steps.sum(axis=1).max(axis=1).sum())


def main() -> None:
    columns = (
        "Model",
        "Kernel",
        "GPU",
        "Registers",
        "Spills",
        "Local",
        "Shared",
        "Occupancy",
        "Loop SASS a step",
        "FP64",
    )
    print(
        "| "
        + " | ".join([*columns, "Divisions in loop", "Atomics in loop", "Useful steps"])
        + " |\n"
        + "|---" * 13
        + "|"
    )
    for name, kernel in [*((name, "") for name in BENCHMARKS), ("callcenter", "event"), ("network", "event")]:
        plan = build_plan(gpusim.example(name), 1)
        plan.room.shortcut_fits = not kernel
        variant = Variant.serving([plan], CudaBackend.longest_shortcut)
        job = Packed(plan, variant, range(1), buffered=False)
        shared, chunk = 4 * shared_layout([job], BLOCK)[1], CHUNK if variant.kernel == "fifo" else 1
        share = useful_share(plan, job.header.get("turns", 1), chunk)
        for architecture, (threads, blocks, memory) in LIMITS.items():
            compiled = compile_cuda(variant.source("entry.cu"), architecture)
            used, loop = compiled.resources(), main_loop(code := disassemble(compiled.cubin))
            resident = min(
                threads // BLOCK, blocks, memory // (shared + 1024), 65536 // (-(-used["registers"] // 8) * 8 * BLOCK)
            )
            fp64 = sum(bool(re.search(r"\bD(ADD|MUL|FMA|SETP)|F64", op)) for _, op in code)
            assert any(re.search(r"CALL.*div_", op) for _, op in code), "the division after the loop should be found"
            divisions, atomics = (
                sum(bool(re.search(pattern, op)) for op in loop) for pattern in (r"CALL.*(div|rem)_", r"\b(ATOM|RED)")
            )
            cells = [
                name,
                variant.kernel,
                architecture,
                used["registers"],
                used["spills"],
                used["stack"],
                f"{shared:,}",
            ]
            cells += [
                f"{resident * BLOCK / threads:.0%}",
                round(len(loop) / chunk),
                fp64,
                divisions,
                atomics,
                f"{share:.1%}",
            ]
            print("| " + " | ".join(map(str, cells)) + " |")


if __name__ == "__main__":
    main()
