"""Philox4x32-10 and the samplers, on arrays."""

import numpy as np

from gpusim.planning.layout import K
from gpusim.planning.plan import Plan
from gpusim.planning.tables import FIRST_PIECE, HALF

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
    paired = plan.sampling == K.ANTITHETIC
    source = replications >> 1 if paired else replications
    u = philox([blocks, np.array([record["id"]]), source & 0xFFFFFFFF, source >> 32], plan.seed)
    if paired:
        u = np.where(replications & 1, ~u, u)
    if bits := int(record["stratum_bits"]):
        stratum = (replications >> int(record["stratum_shift"])) % (1 << bits)
        u[0] = np.where(blocks == 0, (stratum << (32 - bits)) | (u[0] >> bits), u[0])
    return u


def quantiles(plan: Plan, table: np.ndarray | int, scale: np.ndarray, u: np.ndarray) -> np.ndarray:
    signed = u.view(np.int32)
    upper = signed >> 31
    bits = ((signed ^ upper).astype(np.float32) + np.float32(0.5)).view(np.int32)
    c = plan.coefficients.take((bits >> 19) + (upper & HALF) + (2 * HALF * table - FIRST_PIECE), axis=0)
    x = (bits & 0x7FFFF).astype(np.float32) * np.float32(2.0**-19)
    value = (((c[..., 3] * x + c[..., 2]) * x + c[..., 1]) * x + c[..., 0]) * scale
    return np.rint(np.maximum(value, 1)).astype(np.int64)


def variates(plan: Plan, stream: int, u: np.ndarray) -> np.ndarray:
    record = plan.streams[stream]
    if record["kind"] == K.TABLE:
        return quantiles(plan, int(record["first"]), record["scale"], u)
    if record["kind"] == K.UNIFORM:
        return u.astype(np.int64)
    parts = plan.parts[record["first"] :][: record["parts"]]
    which = np.searchsorted(parts["from"], u, side="right") - 1
    values = parts["value"][which]
    if (drawn := parts["table"][which] >= 0).any():
        part = parts[which[drawn]]
        stretched = ((u[drawn] - part["from"]) * part["stretch"] + (part["stretch"] >> 1)) >> 32
        values[drawn] = quantiles(plan, part["table"], part["scale"], stretched.astype(np.uint32))
    return values


def draw_run(plan: Plan, stream: int, replications: np.ndarray, first: np.ndarray | int, count: int) -> np.ndarray:
    """int64 [count, replication]: `count` draws from index `first` on, both multiples of 4."""
    if plan.streams["kind"][stream] == K.CONSTANT:
        return np.full((count, len(replications)), plan.streams["value"][stream])
    u = uniforms(plan, stream, replications, first // 4 + np.arange(count // 4)[:, None])
    return variates(plan, stream, u).swapaxes(0, 1).reshape(count, -1)


class Draws:
    """Any draw of any stream, for the rows of a batch; made a page at a time."""

    PAGE = 16

    def __init__(self, plan: Plan, replications: np.ndarray) -> None:
        self.plan, self.replications = plan, replications
        self.pages = np.full((len(replications), len(plan.streams)), -1)
        self.values = np.zeros((*self.pages.shape, self.PAGE), np.int64)

    def __call__(self, rows: np.ndarray, streams: np.ndarray, index: np.ndarray) -> np.ndarray:
        page = index // self.PAGE
        stale = self.pages[rows, streams] != page
        for stream in set(streams[stale].tolist()):
            some = stale & (streams == stream)
            fresh = draw_run(self.plan, stream, self.replications[rows[some]], page[some] * self.PAGE, self.PAGE)
            self.values[rows[some], stream], self.pages[rows[some], stream] = fresh.T, page[some]
        return self.values[rows, streams, index % self.PAGE]
