"""The native kernels for processors other than this one."""

import os
import platform
import subprocess

import numpy as np
import pytest
from random_models import varied_fifo_model, varied_network_model
from support import MM1K, exhaustive, need_program, need_zig

import gpusim
from gpusim.backends.compiled.compiler import FLAGS, Compiler
from gpusim.backends.compiled.native import NativeBackend
from gpusim.backends.compiled.packing import Packed
from gpusim.backends.compiled.recursion_build import build_for
from gpusim.backends.scale_run import plan_for
from gpusim.tally.legend import SAMPLINGS

pytestmark = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="builds from x86-64 Linux"
)

MAIN = """
#include <cstdio>
#include <cstdlib>
int main(int, char **argument) {
  i64 n[5]; // the plan's bytes, the words of output and of storage, the first replication, and how many
  for (int i = 0; i < 5; i++)
    n[i] = atoll(argument[i + 1]);
  char *plan = (char *)malloc(n[0]);
  u64 *out = (u64 *)calloc(n[1], 8);
  if (!fread(plan, n[0], 1, stdin))
    return 1;
  run(plan, out, (i64 *)calloc(n[2], 8), n[3], n[4], NEVER, 0);
  return !fwrite(out, 8 * n[1], 1, stdout);
}
"""


def plans_in(kernel):
    if kernel == "plain":
        return [plan_for(MM1K, 1)]
    if kernel == "event":
        return [plan_for(gpusim.example("hospital"), 1)]
    maker = {"fifo": varied_fifo_model, "network": varied_network_model}[kernel]
    plans = [plan_for(maker(seed), seed, sampling=SAMPLINGS[seed % 3]) for seed in range(16)]
    return [p for p in plans if p.kernel == kernel and (kernel != "fifo" or "PATIENCE" in p.features)]


@pytest.mark.own_kernel(quick=True)
@pytest.mark.parametrize("kernel", ["plain", "fifo", "network", "event"])
def test_neon_gives_the_same_bits_under_emulation(kernel, tmp_path):
    compiler, emulator = need_program("aarch64-linux-gnu-g++"), need_program("qemu-aarch64")
    plans, replications, program = plans_in(kernel), range(2**32 - 9, 2**32 + 12), tmp_path / "kernel"
    variant, backend = build_for(plans, on_host=True), NativeBackend()
    flags = [flag for flag in FLAGS if flag != "-shared"]
    source = variant.source + "\n#ifndef USE_NEON\n#error\n#endif" + MAIN
    subprocess.run([compiler, *flags, "-static", "-x", "c++", "-", "-o", program], input=source.encode(), check=True)
    compared = 0
    for plan in plans:
        if kernel == "event":
            backend.run(plan, replications)  # makes room
        job = Packed(plan, variant, replications)
        if job.make_room(here := backend.execute(variant, [job], replications)[0]):
            continue
        numbers = job.blob.nbytes, job.out_words, job.work_words, replications.start, len(replications)
        done = subprocess.run(
            [emulator, program, *map(str, numbers)], input=job.blob.tobytes(), capture_output=True, check=True
        )
        assert job.tally(np.frombuffer(done.stdout, np.uint64)) == job.tally(here), f"seed {plan.legend.seed}"
        compared += 1
    assert compared >= min(len(plans), 3)


@pytest.mark.parametrize("kernel", ["plain", "network"])
def test_the_kernels_build_for_avx_512(kernel):
    source = build_for(plans_in(kernel), on_host=True).source
    command = [need_program("g++"), *FLAGS, "-march=skylake-avx512", "-S", "-x", "c++", "-", "-o", "-"]
    assembly = subprocess.run(command, input=source, capture_output=True, text=True, check=True).stdout
    assert "%ymm31" in assembly and "vfmadd" not in assembly


@pytest.mark.own_kernel
@pytest.mark.parametrize("kernel", ["plain", pytest.param("event", marks=exhaustive)])
@pytest.mark.parametrize(
    ("target", "start"),
    [
        ("x86_64-windows-gnu", b"MZ"),
        ("x86_64-macos", b"\xcf\xfa\xed\xfe\x07"),
        ("aarch64-macos", b"\xcf\xfa\xed\xfe\x0c"),
    ],
)
def test_zig_builds_for_windows_and_macs(kernel, target, start, tmp_path):
    (tmp_path / "kernel.cpp").write_text(build_for(plans_in(kernel), on_host=True).source)
    library = tmp_path / ("kernel.dll" if "windows" in target else "kernel.dylib")
    command = Compiler(need_zig(), ("-target", target)).command()
    environment = os.environ | {"ZIG_GLOBAL_CACHE_DIR": str(tmp_path), "ZIG_LOCAL_CACHE_DIR": str(tmp_path)}
    subprocess.run([*command, tmp_path / "kernel.cpp", "-o", library], check=True, env=environment)
    assert library.read_bytes().startswith(start) and b"known_answers" in library.read_bytes()
