"""Random models in which much happens at one instant: whole times, scarce units, little room, gates and forks."""

import random

from random_models import first_valid

from gpusim.model.model import Model

NAMES = ["a", "b", "c", "d"]
POOLS = ["p", "q"]
CLASSES = ["x", "y"]


def whole(*values):
    return {"dist": "empirical", "values": list(values)}


class Maker:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.has_formulas = self.happens(0.6)
        self.has_forks = self.happens(0.4)

    def happens(self, chance):
        return self.rng.random() < chance

    def pick(self, *choices):
        return self.rng.choice(choices)

    def some(self, chance, **keys):
        return {key: item for key, item in keys.items() if self.happens(chance)}

    def state(self):
        return f"{self.pick('present', 'present', 'waiting', 'busy')}('{self.pick(*NAMES)}')"

    def destination(self, here):
        """Nothing leads back from a junction, or where there are forks, so that every journey ends."""
        onward = [name for name in NAMES if name > here]
        if not onward:
            return {} if self.has_forks else {self.pick(*NAMES): 0.3}
        choices = [self.pick(*onward), self.pick(*onward), {"shortest": onward}]
        if self.has_forks:
            choices += [{"all": onward[:2]}, {"all": {onward[0]: 3}}]
        return self.pick(*choices)

    def needs(self):
        amount = self.pick(1, 1, 2, "hands") if self.has_formulas else self.pick(1, 1, 2)
        return self.pick({"p": amount}, {"p": 1}, {"q": 1}, {"p": 1, "q": 1}, [{"p": 1}, {"q": amount}])

    def formulas(self):
        change = self.pick({"hands": whole(1, 2)}, {"hands": "3 - hands"}, {"class": "y"}, {"turn": "1 - turn"})
        keys = self.some(0.3, on_arrival=change, start_when=f"{self.state()} < {self.pick(1, 2, 4)}")
        return keys | self.some(0.15, order_by=self.pick("hands", "-time"), servers=f"1 + ({self.state()} < 2)")

    def station(self, name):
        keys = {"routing": self.destination(name)}
        if self.has_forks and name > "b":
            keys |= self.some(0.6, join=self.pick(True, True, 1, 2))
        if name in "bc" and self.happens(0.2):
            return keys
        keys["service"] = self.pick(1, 2, whole(1, 2, 3), whole(0, 1, 2), {"dist": "exponential", "mean": 1})
        keys["discipline"] = self.pick("fifo", "fifo", "priority", "lifo", "random")
        keys |= self.pick({}, {}, {"waiting_room": 0}, {"waiting_room": 1}, {"capacity": 3})
        keys |= self.some(0.3, servers=self.pick(1, 2), when_full="lose", release=[self.pick(*POOLS)])
        keys |= self.some(0.2, patience=whole(0, 1, 2), timeout=whole(2, 3, 4), balking=[0.3], queue_level=1)
        if name < "d" and "patience" in keys:
            keys |= self.some(0.5, if_abandoned=self.destination(name))
        if self.happens(0.75):
            keys |= {"needs": self.needs()} | self.some(0.2, keep=[self.pick(*POOLS)])
        if name == "a" or self.happens(0.3):
            keys["classes"] = {kind: {"interarrival": whole(1, 4, 7, 10)} for kind in CLASSES}
        return keys | (self.formulas() if self.has_formulas else {})

    def pool(self):
        size = self.pick(1, 2, 3, {"at": [0, 4, 7], "values": [2, 0, 3], "repeat": 12})
        return {"size": size} | self.some(0.5, serves=self.rng.sample(NAMES, 3))

    def keys(self):
        state = {"attributes": {"hands": whole(1, 2)}, "variables": {"turn": 0}} if self.has_formulas else {}
        return state | {
            "horizon": 25,
            "drain": self.happens(0.6),
            "follow_limit": 20,
            "classes": {kind: {"priority": self.pick(0, 0, 1)} for kind in CLASSES},
            "pools": {pool: self.pool() for pool in POOLS},
            "stations": {name: self.station(name) for name in NAMES},
            **self.some(0.3, warmup=5, counting="finished"),
        }


def hand_over_model(seed):
    maker = Maker(seed)
    return first_valid(lambda: Model(**maker.keys()))
