"""Philox4x32-10 and the samplers, on arrays."""

from collections.abc import Callable

import numpy as np

from gpusim.planning.codes import Sampling, StreamKind
from gpusim.planning.plan import Plan
from gpusim.tally.tables import FIRST_PIECE, HALF

LOW = np.uint64(0xFFFFFFFF)


def philox(counter: list[np.ndarray], key: int) -> np.ndarray:
    """The four output words, stacked first, for four counter words that broadcast together."""
    c0, c1, c2, c3 = (np.asarray(word, np.uint32) for word in counter)
    k0, k1 = key & 0xFFFFFFFF, key >> 32
    for _ in range(10):
        p0 = np.multiply(c0, 0xD2511F53, dtype=np.uint64)
        p1 = np.multiply(c2, 0xCD9E8D57, dtype=np.uint64)
        c0 = (p1 >> 32).astype(np.uint32) ^ (c1 ^ np.uint32(k0))
        c2 = (p0 >> 32).astype(np.uint32) ^ (c3 ^ np.uint32(k1))
        c1, c3 = p1.astype(np.uint32), p0.astype(np.uint32)
        k0, k1 = (k0 + 0x9E3779B9) & 0xFFFFFFFF, (k1 + 0xBB67AE85) & 0xFFFFFFFF
    return np.stack(np.broadcast_arrays(c0, c1, c2, c3))


def uniforms(plan: Plan, stream: int, replications: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """uint32 [word, ...]: draw 4 b + w of a stream is word w of block b."""
    record = plan.streams[stream]
    paired = plan.header["sampling"] == Sampling.ANTITHETIC
    source = replications >> 1 if paired else replications
    u = philox([blocks, np.array([record["id"]]), source & 0xFFFFFFFF, source >> 32], plan.legend.seed)
    if paired:
        u = np.where(replications & 1, ~u, u)
    if bits := int(record["stratum_bits"]):
        stratum = (replications >> int(record["stratum_shift"])) % (1 << bits)
        u[0] = np.where(blocks == 0, (stratum << (32 - bits)) | (u[0] >> bits), u[0])
    return u


def table_values(plan: Plan, table: np.ndarray | int, u: np.ndarray) -> np.ndarray:
    signed = u.view(np.int32)
    upper = signed >> 31
    bits = ((signed ^ upper).astype(np.float32) + np.float32(0.5)).view(np.int32)
    c = plan.coefficients.take((bits >> 19) + (upper & HALF) + (2 * HALF * table - FIRST_PIECE), axis=0)
    x = (bits & 0x7FFFF).astype(np.float32) * np.float32(2.0**-19)
    return ((c[..., 3] * x + c[..., 2]) * x + c[..., 1]) * x + c[..., 0]


def table_value(plan: Plan, table: int, uniform: int) -> float:
    return float(table_values(plan, table, np.array([uniform], np.uint32))[0])


def quantiles(plan: Plan, table: np.ndarray | int, scale: np.ndarray, u: np.ndarray) -> np.ndarray:
    return np.rint(np.maximum(table_values(plan, table, u) * scale, 1)).astype(np.int64)


def variates(plan: Plan, stream: int, u: np.ndarray) -> np.ndarray:
    record = plan.streams[stream]
    if record["kind"] == StreamKind.TABLE:
        return quantiles(plan, int(record["first"]), record["scale"], u)
    if record["kind"] == StreamKind.UNIFORM:
        return u.astype(np.int64)
    parts = plan.arrays["Part"][record["first"] :][: record["parts"]]
    which = np.searchsorted(parts["first_uniform"], u, side="right") - 1
    values = parts["value"][which]
    if (drawn := parts["table"][which] >= 0).any():
        part = parts[which[drawn]]
        stretched = ((u[drawn] - part["first_uniform"]) * part["stretch"] + (part["stretch"] >> 1)) >> 32
        unshifted = quantiles(plan, part["table"], part["scale"], stretched.astype(np.uint32))
        values[drawn] = np.maximum(part["value"] + unshifted, 1)
    return values


def draw_run(plan: Plan, stream: int, replications: np.ndarray, first: np.ndarray | int, count: int) -> np.ndarray:
    """int64 [count, replication]: `count` draws from index `first` on, both multiples of 4."""
    if plan.streams["kind"][stream] == StreamKind.CONSTANT:
        return np.full((count, len(replications)), plan.streams["value"][stream])
    u = uniforms(plan, stream, replications, first // 4 + np.arange(count // 4)[:, None])
    return variates(plan, stream, u).swapaxes(0, 1).reshape(count, -1)


class Draws:
    """Any draw of any stream, made in blocks: the first few for many replications at once, and then pages for one."""

    FIRST, PAGE, TOGETHER = 256, 512, 32

    def __init__(self, plan: Plan, replications: range) -> None:
        self.plan, self.replications = plan, replications
        self.batch = range(0)
        self.firsts: dict[int, np.ndarray] = {}

    def _firsts(self, stream: int, replication: int) -> list[int]:
        if replication not in self.batch:
            self.batch, self.firsts = range(replication, min(replication + self.TOGETHER, self.replications.stop)), {}
        if stream not in self.firsts:
            numbers = np.arange(self.batch.start, self.batch.stop, dtype=np.int64)
            self.firsts[stream] = draw_run(self.plan, stream, numbers, 0, self.FIRST)
        return self.firsts[stream][:, replication - self.batch.start].tolist()

    def of(self, replication: int) -> Callable[[int, int], int]:
        """A function of a stream and an index. Each stream keeps its two latest pages."""
        pages: dict[tuple[int, int], list[int]] = {}

        def draw(stream: int, index: int) -> int:
            page, place = (-1, index) if index < self.FIRST else divmod(index, self.PAGE)
            if (values := pages.get((stream, page))) is None:
                pages.pop((stream, page - 2), None)
                values = pages[stream, page] = (
                    self._firsts(stream, replication)
                    if page < 0
                    else draw_run(self.plan, stream, np.array([replication]), page * self.PAGE, self.PAGE)[
                        :, 0
                    ].tolist()
                )
            return values[place]

        return draw
