"""A stand-in for CuPy and its GPUs, under the real cuda backend and the real kernels."""

import ctypes
import shutil
import threading
import weakref
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from nvrtc_tools import compile_cuda
from support import sparing

from gpusim.backends.compiled.compiler import Compiler, load_library

GUARD = 64  # bytes on either side of a device array that no kernel may touch
_one_launch = threading.Lock()


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


@cache
def _library(source):
    shim = Path(__file__).with_name("shim.h").read_text()
    entries = ("run", "count_backlog", "known_answers")
    call = "".join(
        f'extern "C" int start_{name}(const unsigned *shape, void **a) {{ return launch({name}, shape, a); }}\n'
        for name in entries
    )
    compiler = sparing(Compiler(shutil.which("g++")), "-std=c++20", "-pthread", "-w")
    return load_library(compiler, f"{shim}\n{source}\n{call}")


class DeviceArray:
    """Not a NumPy array: the host may only copy to and from it."""

    def __init__(self, cupy, values):
        self.cupy, self.device = cupy, cupy.current()
        if cupy.used[self.device] + values.nbytes > cupy.memory - cupy.taken_by_others:
            raise OutOfMemoryError
        self.block = np.full(values.nbytes + 2 * GUARD, 0xAB, np.uint8)
        self.values = self.block[GUARD:-GUARD].view(values.dtype).reshape(values.shape)
        self.values[...] = values
        cupy.charge(self.device, values.nbytes)
        weakref.finalize(self, cupy.charge, self.device, -values.nbytes)

    def get(self):
        return self.values.copy()

    def __getitem__(self, index):
        return DeviceArray(self.cupy, self.values[index.values])

    def __setitem__(self, index, value):
        self.values[index.values] = value


class RawKernel:
    def __init__(self, cupy, source, name, options):
        self.cupy, self.source, self.name, self.options = cupy, source, name, options

    def compile(self):
        from cupy.cuda import nvrtc

        quickly = ("--Ofast-compile=max",) * (nvrtc.getVersion() >= (12, 9))  # only its parameters are read
        self.sizes = compile_cuda(self.source, "compute_86", self.options + quickly).parameter_sizes(self.name)
        self.library = _library(self.source)

    def __call__(self, grid, block, arguments, shared_mem=0):
        grid = (*grid, 1)[:2]
        assert min(grid) >= 1 and grid[1] <= 65535 and 1 <= block[0] <= 128 and shared_mem <= 48 * 1024
        arrays = [a for a in arguments if isinstance(a, DeviceArray)]
        assert all(a.device == self.cupy.current() for a in arrays), "an array lives on another device"
        assert all(isinstance(a, DeviceArray | np.generic) for a in arguments), "a Python number has no fixed size"
        values = [
            np.array(a.values.ctypes.data, np.uint64) if isinstance(a, DeviceArray) else np.array(a) for a in arguments
        ]
        assert [value.nbytes for value in values] == self.sizes, "the arguments do not match the PTX's parameters"
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        with _one_launch:
            overrun = self.library[f"start_{self.name}"]((ctypes.c_uint * 4)(*grid, block[0], shared_mem), pointers)
        assert not overrun, "the kernel wrote past its shared memory"
        assert all((a.block[:GUARD] == 0xAB).all() and (a.block[-GUARD:] == 0xAB).all() for a in arrays)
        (self.cupy.backlog_launches if self.name == "count_backlog" else self.cupy.launches).append(
            SimpleNamespace(device=self.cupy.current(), grid=grid, block=block[0], shared=shared_mem)
        )


class FakeCupy:
    def __init__(self, devices=1, memory=2**30, resident=384):
        self.memory, self.used, self.taken_by_others = memory, [0] * devices, 0
        self.opened, self.busy = set(), set()
        self.local, self.launches, self.backlog_launches, self.kernels = threading.local(), [], [], []
        properties = {"name": b"Test Double", "multiProcessorCount": 3, "maxThreadsPerMultiProcessor": resident // 3}
        self.cuda = SimpleNamespace(
            Device=self.device,
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            driver=SimpleNamespace(CUDADriverError=CUDARuntimeError),
            runtime=SimpleNamespace(
                CUDARuntimeError=CUDARuntimeError,
                getDeviceCount=lambda: devices,
                getDeviceProperties=lambda device: properties,
                memGetInfo=lambda: (self.memory - self.used[self.current()], self.memory),
            ),
        )

    def current(self):
        return getattr(self.local, "device", 0)

    def charge(self, device, size):
        self.used[device] += size

    def device(self, number):
        return SimpleNamespace(use=lambda: self.use(number))

    def use(self, number):
        self.opened.add(number)
        if number in self.busy:
            raise CUDARuntimeError("cudaErrorDevicesUnavailable")
        self.local.device = number

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0)

    def asarray(self, values):
        return DeviceArray(self, values)

    def zeros(self, shape, dtype):
        return DeviceArray(self, np.zeros(shape, dtype))

    def RawKernel(self, source, name, options=()):
        self.kernels.append(RawKernel(self, source, name, options))
        return self.kernels[-1]
