"""Random models that add formulas, rules, pools, forks and measures to those of random_models.py."""

import random

from random_models import DISCIPLINES, distribution, first_valid, flow, schedule, some

from gpusim.model.model import Model

COIN = {"dist": "uniform", "low": -1, "high": 1}
POOLS = ["p", "q"]


class Maker:
    def __init__(self, seed):
        self.rng = random.Random(seed)

    def pick(self, *choices):
        return self.rng.choice(choices)

    def some(self, chance, **options):
        return some(self.rng, chance, **options)

    def state(self):
        name = self.pick(*self.names)
        pool = [f"free('{self.pick(*POOLS)}')"] if self.has_pools else []
        return self.pick(f"present('{name}')", f"waiting('{name}')", f"busy('{name}')", "stock", "dial", *pool)

    def condition(self):
        kind = ["is_class('x')"] if self.classes else []
        return self.pick("size > 0.5", "age < 3 and hops < 2", "waited > 0", f"{self.state()} >= 2", "coin < 0", *kind)

    def time(self, mean):
        formulas = (
            f"{mean} * size",
            f"{mean} * exp(coin) ** 1.5",
            f"{mean} + log(1 + {self.state()}) / 4",
            "ceil(size) / 2",
        )
        return self.pick(distribution(self.rng, mean), self.pick(*formulas))

    def assignment(self):
        kind = {"class": self.pick("x", "y", {"x": 0.5, "y": 0.5})} if self.classes else {}
        steps = self.some(
            0.4, stock=self.pick("(stock + 1) % 4", "max(stock - 1, 0)"), coin=COIN, size="sqrt(size)", **kind
        )
        return {"hops": "hops + 1", **steps}

    def destination(self, here):
        """Only chances lead back, and not where customers multiply, so that every journey ends."""
        onward = [name for name in self.names if name > here]
        if not onward or self.rng.random() < 0.25:
            return dict.fromkeys(onward[:2] if self.has_forks else self.rng.sample(self.names, 2), 0.3)
        forks = ({"all": onward}, {"all": {onward[0]: self.pick(2, "floor(3 * size)")}})
        lists = ({"shortest": onward, **self.some(0.5, sample=min(2, len(onward)))}, {"round_robin": onward})
        return self.pick(self.pick(*onward), self.pick(*lists), self.pick(*forks) if self.has_forks else onward[0])

    def way_out(self, here):
        rules = [
            {"when": self.condition(), "to": self.destination(here), **self.some(0.5, set=self.assignment())},
            self.some(0.7, to=self.destination(here), set=self.assignment()),
        ]
        return self.pick(self.destination(here), rules[0], rules)

    def needs(self):
        amount = self.pick(1, 1, 2, "1 + (size > 0.7)")
        return self.pick({"p": amount}, {"q": 1}, {"p": 1, "q": 1}, [{"p": 1}, {"q": amount}])

    def flow(self, name, source, pooled):
        keys = flow(self.rng, self.names, name, source)
        keys |= self.some(
            0.25, service=self.time(0.5), patience=self.time(1), timeout=self.time(1.5), on_start=self.assignment()
        )
        keys |= self.some(0.6 + self.has_forks, routing=self.way_out(name))
        exits = {"if_abandoned": "patience", "if_timed_out": "timeout", "if_full": "service"}
        keys |= {key: self.way_out(name) for key, cause in exits.items() if cause in keys and self.rng.random() < 0.4}
        if "arrival_rate" in keys:
            keys |= self.some(0.4, arrival_rate=f"1.5 / (1 + {self.state()})", arrival_factor="0.5 + stock / 2")
        if pooled:
            keys["needs"] = self.needs()
            keys |= self.some(0.3, keep=[self.pick(*POOLS)])
        return keys | (self.some(0.3, release=[self.pick(*POOLS)]) if self.has_pools else {})

    def staff(self):
        return self.pick(1, 2, 3, schedule(self.rng, [0, 1, 2, 3]), f"1 + ({self.state()} > 1)")

    def station(self, name):
        joins = self.some(0.5, join=self.pick(True, True, 1, 2)) if self.has_forks and name > "a" else {}
        if name > "a" and self.rng.random() < 0.15:
            return {"routing": self.way_out(name), **joins, **self.some(0.5, on_arrival=self.assignment())}
        pooled, discipline = self.has_pools and self.rng.random() < 0.6, self.pick(*DISCIPLINES)
        station = {
            **self.flow(name, name == "a" and not self.classes, pooled),
            "servers": self.pick(self.staff(), self.staff(), "inf"),
            "discipline": self.pick(*DISCIPLINES[:5]) if pooled else discipline,
            "classes": {
                k: self.flow(name, name == "a", pooled) for k in self.classes if name == "a" or self.rng.random() < 0.2
            },
            **self.pick({}, {"waiting_room": self.rng.randint(0, 2)}, {"capacity": self.rng.randint(3, 5)}),
            **self.some(0.3, when_full="lose", wait_target=1, on_arrival=self.assignment()),
            **self.some(0.15, speed=self.pick("1 / (1 + stock)", "dial"), copies=2, **joins),
            **joins,
        }
        if station["discipline"] == "processor_sharing":
            for keys in (station, *station["classes"].values()):
                keys.pop("patience", None), keys.pop("if_abandoned", None)
            return station
        crew = self.some(0.5 * self.has_pools, needs={"q": 1})
        breakdowns = {"uptime": distribution(self.rng, 2), "repair": distribution(self.rng, 0.5), **crew}
        station |= self.some(0.15, balking=self.pick([0.1, 0.5], "min(size, 1)"), queue_level=1, breakdowns=breakdowns)
        return station | self.some(
            0.15, order_by=self.pick("size", "-hops"), start_when=self.pick("dial > 0", "stock < 3 or size > 0.3")
        )

    def measures(self):
        return self.some(
            0.4,
            late={"value": "age > 2", **self.some(0.5, when="size > 0.2")},
            seen={"at": self.pick(*self.names), "value": f"coin * {self.state()}", "quantiles": [0.5]},
            held={"per": "time", "value": f"{self.state()} - 0.3"},
            day={
                "per": "replication",
                "value": "metric('stations.a.mean_wait') + stock",
                **self.some(0.5, quantiles=[0.9]),
            },
        )

    def keys(self):
        rng = self.rng
        self.names = ["a", "b", "c", "d"][: rng.randint(2, 4)]
        self.classes = {k: {"priority": rng.randint(0, 1)} for k in "xy"[: self.pick(0, 2)]}
        self.has_pools, self.has_forks = rng.random() < 0.6, rng.random() < 0.5
        pools = {
            p: {"size": self.pick(2, 3, schedule(rng, [0, 2, 3]), "2 + (stock > 1)")} for p in POOLS if self.has_pools
        }
        stations = {name: self.station(name) for name in self.names}
        for p, pool in pools.items():
            users = [name for name, station in stations.items() if f"'{p}':" in str(station.get("needs"))]
            pool |= self.some(0.4, serves=users[::-1]) if users else {}
        return {
            "horizon": 15,
            "follow_limit": 20,
            "parameters": {"dial": self.pick(1, schedule(rng, [0, 1, 2]))},
            "variables": {"stock": self.pick(1, {"dist": "discrete", "values": [0, 2], "probabilities": [0.5, 0.5]})},
            "attributes": {"size": {"dist": "exponential", "mean": 0.6}, "coin": COIN, "hops": 0},
            "classes": self.classes,
            "pools": pools,
            "stations": stations,
            "measures": self.measures(),
            **self.some(0.3, warmup=3, report_every=5, wait_quantiles=[0.9], sojourn_quantiles=[0.5]),
            **self.some(0.15, drain=True, stop_after=15, counting=self.pick("journeys", "finished")),
        }


def language_model(seed):
    maker = Maker(seed)
    return first_valid(lambda: Model(**maker.keys()))
