"""The benchmark models in cimba, with a process for each server. They record only waits."""

import math
from typing import Any

import cimba as cb
import numpy as np
from cimba import random

SIGMA = math.sqrt(math.log(1 + (3 / 4) ** 2))
MU = math.log(4) - SIGMA**2 / 2


class Desk(cb.Model):
    present: cb.Output[float]
    line: cb.Store[float]
    wait: cb.Output[float]
    waits: cb.Output[float]

    @cb.process
    def arrivals(self) -> None:
        self.wait = self.waits = self.present = 0.0
        while True:
            cb.hold(random.exponential(120.0))
            if cb.now() > 6000:
                break
            if self.present < 8:
                self.present += 1
                self.line.put(cb.now())

    @cb.process
    def server(self) -> None:
        while True:
            came = self.line.get()
            self.wait += cb.now() - came
            self.waits += 1
            cb.hold(random.exponential(100.0))
            self.present -= 1


class CallCenter(cb.Model):
    line: cb.Store[float]
    wait: cb.Output[float]
    waits: cb.Output[float]

    @cb.process
    def arrivals(self) -> None:
        self.wait = self.waits = 0.0
        while True:
            cb.hold(random.exponential(1 / 2.4))
            if cb.now() > 480:
                break
            self.line.put(cb.now())

    @cb.process(copies=10)
    def agent(self) -> None:
        while True:
            came = self.line.get()
            patience = random.exponential(5.0)
            self.wait += min(cb.now() - came, patience)
            self.waits += 1
            if cb.now() - came <= patience:
                cb.hold(random.lognormal(MU, SIGMA))


class Network(cb.Model):
    intake: cb.Store[float]
    repair: cb.Store[float]
    test: cb.Store[float]
    wait: cb.Output[float]
    waits: cb.Output[float]

    @cb.function
    def serve(self, came: float, mean: float) -> None:
        if came <= 500:
            self.wait += cb.now() - came
            self.waits += 1
        cb.hold(random.exponential(mean))

    @cb.process
    def arrivals(self) -> None:
        self.wait = self.waits = 0.0
        while True:
            cb.hold(random.exponential(1.0))
            if cb.now() > 500:
                break
            self.intake.put(cb.now())

    @cb.process
    def at_intake(self) -> None:
        while True:
            self.serve(self.intake.get(), 0.6)
            self.repair.put(cb.now())

    @cb.process(copies=2)
    def at_repair(self) -> None:
        while True:
            self.serve(self.repair.get(), 1.2)
            self.test.put(cb.now())

    @cb.process(copies=3)
    def at_test(self) -> None:
        while True:
            self.serve(self.test.get(), 1.8)
            if random.uniform(0.0, 1.0) < 0.2:
                self.intake.put(cb.now())


def _replicate(model: Any, n: int) -> np.ndarray:
    found = cb.Experiment(model, replications=n, window=cb.Window.until_idle(), seed=1).run(workers=1)[model]
    return np.column_stack([np.ravel(found.wait.values), np.ravel(found.waits.values)])


MODELS = {
    name: lambda n, kind=kind: _replicate(kind(), n)
    for name, kind in {"mm1k": Desk, "callcenter": CallCenter, "network": Network}.items()
}
