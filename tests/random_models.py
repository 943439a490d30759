"""Random models that mix every feature, with round numbers so that events often coincide."""

import random

from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.results.spread import with_spread

DISCIPLINES = ["fifo", "fifo", "lifo", "random", "priority", "preemptive", "preemptive", "processor_sharing"]


def distribution(rng, mean):
    return rng.choice(
        [
            mean,
            {"dist": "discrete", "values": [0, mean, 2 * mean], "probabilities": [0.25, 0.5, 0.25]},
            {"dist": "empirical", "values": [mean / 2, mean, mean, 1.5 * mean]},
            {"dist": "exponential", "mean": mean},
            {"dist": "lognormal", "mean": mean, "sd": mean},
            {"dist": "hyperexponential", "mean": mean, "sd": 2 * mean},
            {
                "dist": "mixture",
                "components": [mean, {"dist": "uniform", "low": 0, "high": 2 * mean}],
                "probabilities": [0.5, 0.5],
            },
        ]
    )


def some(rng, chance, **options):
    return {key: value for key, value in options.items() if rng.random() < chance}


def schedule(rng, levels):
    return {"at": [0, 4, 9], "values": [rng.choice(levels) for _ in range(3)], **some(rng, 0.5, repeat=12)}


def _fifo(rng):
    servers = rng.choice([1, 1, 2, 3, 10, 40, "inf"])
    busy = 30 if servers == "inf" else servers
    station = {
        "interarrival": distribution(rng, 0.5),
        "service": distribution(rng, rng.choice([0.25, 0.5, 1]) * busy),
        "servers": servers,
        **rng.choice([{}, {"waiting_room": rng.choice([0, 3, 50])}, {"capacity": busy + rng.choice([0, 5])}]),
        **some(rng, 0.4, patience=distribution(rng, 2), wait_target=1, initial=rng.choice([1, busy])),
    }
    return {"horizon": rng.choice([20, 60.5]), "stations": {"s": station}, **some(rng, 0.5, warmup=5, observe_every=3)}


def fifo_model(seed):
    return Model(**_fifo(random.Random(seed)))


def flow(rng, names, here, source):
    keys = {"service": distribution(rng, rng.choice([0.25, 0.5, 1]))}
    keys |= some(rng, 0.25, patience=distribution(rng, 2), initial=rng.randint(1, 2))
    keys |= some(rng, 0.15, retrial={"delay": distribution(rng, 1), "probability": 0.6})
    if rng.random() < 0.6:
        chosen = rng.sample(names, rng.randint(1, len(names)))
        onward = [n for n in chosen if n > here]  # a shortest-queue loop would have no way out
        keys["routing"] = (
            {"shortest": onward} if onward and rng.random() < 0.5 else {n: rng.choice([0.25, 0.3]) for n in chosen}
        )
    if source:
        batch = some(rng, 0.2, batch={"dist": "discrete", "values": [0, 1, 3], "probabilities": [0.2, 0.5, 0.3]})
        times = [rng.randint(0, 50) / 2 for _ in range(24)]
        trace = {"arrivals": times, "days": [0, 1, 2] * 8, **some(rng, 0.5, services=[t % 2 for t in times])}
        keys |= rng.choice(
            [
                {"interarrival": distribution(rng, 1), **batch},
                {"interarrival": distribution(rng, 2), **batch},
                {"arrival_rate": 0.7, **some(rng, 0.5, arrival_factor=distribution(rng, 1)), **batch},
                {"arrival_rate": schedule(rng, [0, 0.5, 1.5]), **batch},
                {"trace": trace},
            ]
        )
    return keys


def _network(rng):
    names = ["a", "b", "c"][: rng.randint(1, 3)]
    classes = {k: {"priority": rng.randint(0, 2)} for k in ["x", "y", "z"][: rng.choice([0, 2, 3])]}
    stations = {}
    for name in names:
        stations[name] = {
            **flow(rng, names, name, source=not classes and (name == "a" or rng.random() < 0.3)),
            "servers": rng.choice([1, 1, 2, 3, "inf", schedule(rng, [0, 1, 2, 3]), schedule(rng, [0, 1, "inf"])]),
            "discipline": rng.choice(DISCIPLINES),
            "classes": {
                k: flow(rng, names, name, source=name == "a") for k in classes if name == "a" or rng.random() < 0.3
            },
            **rng.choice([{}, {"waiting_room": rng.randint(0, 2)}, {"capacity": rng.randint(3, 5)}]),
            **some(rng, 0.3, when_full="lose", wait_target=1),
            **some(rng, 0.15, balking=[0.1, 0.5], queue_level=2),
            **some(rng, 0.2, breakdowns={"uptime": distribution(rng, 2), "repair": distribution(rng, 0.5)}),
        }
        if stations[name]["discipline"] == "processor_sharing":
            for keys in (stations[name], *stations[name]["classes"].values()):
                for senseless in ("patience", "balking", "queue_level", "breakdowns"):
                    keys.pop(senseless, None)
    options = some(rng, 0.3, warmup=3, observe_every=2.5, report_every=5, wait_quantiles=[0.9])
    return Model(
        horizon=20,
        follow_limit=20,
        stations=stations,
        classes=classes,
        **options,
        **some(rng, 0.15, drain=True, stop_after=15),
    )


def first_valid(make):
    """The first of the models that `make` tries that has a sensible meaning."""
    while True:
        try:
            return make()
        except InputError:
            continue


def network_model(seed):
    rng = random.Random(seed)
    return first_valid(lambda: _network(rng))


def _fifo_network(rng):
    names, closed = ["a", "b", "c"][: rng.randint(2, 3)], rng.random() < 0.2
    stations = {}
    for name in names:
        stations[name] = {
            "service": distribution(rng, rng.choice([0.25, 0.5])),
            "servers": rng.choice([1, 2, 3, 20, "inf"]),
            "routing": {to: 1 / len(names) if closed else 0.2 for to in names},
            **some(rng, 0.3, initial=2, wait_target=0.5, patience=distribution(rng, 1)),
            **({} if closed else some(rng, 0.5, interarrival=distribution(rng, 1))),
        }
    stations["a"] |= {"initial": 5} if closed else {"classes": {"x": {"interarrival": distribution(rng, 2)}}}
    keys = {"horizon": 20, "follow_limit": 600, "stations": stations, "classes": {"x": {}}}
    return keys | some(rng, 0.5, warmup=4, observe_every=3)


def fifo_network_model(seed):
    """Open or closed, with fixed servers and no limits."""
    return Model(**_fifo_network(random.Random(seed)))


def _varied(maker, seed):
    """With schedules, limits and more outputs: the rest of what the recursion kernels take."""
    rng = random.Random(seed)
    while True:
        keys = maker(rng) | some(rng, 0.4, report_every=4, wait_quantiles=[0.9], drain=True)
        if "classes" in keys and rng.random() < 0.5:
            first = keys["stations"]["a"]
            first |= first.pop("classes", {"x": {}})["x"]
            del keys["classes"]
        elif "classes" in keys and rng.random() < 0.3:  # one station with two classes
            alone = {"classes": {k: {"interarrival": distribution(rng, 1)} for k in "xy"}}
            alone |= {key: keys["stations"]["a"][key] for key in ("service", "servers")}
            keys |= {"stations": {"a": alone | some(rng, 0.5, capacity=24)}, "classes": {"x": {}, "y": {}}}
        for station in keys["stations"].values():
            most = station["servers"]
            if most != "inf" and "waiting_room" not in station and rng.random() < 0.6:
                station["servers"] = schedule(rng, [0, 1, most, most, 2 * most, 5 * most])
            elif len(keys["stations"]) > 1 and rng.random() < 0.5:
                station |= rng.choice([{"waiting_room": rng.choice([0, 2, 12])}, {"capacity": 24}])
                station["when_full"] = "lose"
            if "interarrival" in station and rng.random() < 0.6:
                del station["interarrival"]
                station["arrival_rate"] = schedule(rng, [0, 1, 3])
                station |= some(rng, 0.3, arrival_factor=distribution(rng, 1))
            station |= some(rng, 0.3, queue_level=rng.choice([0, 1, 3, 30]))
        try:
            return Model(**keys)
        except InputError:
            continue


def varied_fifo_model(seed):
    return _varied(_fifo, seed)


def varied_network_model(seed):
    return _varied(_fifo_network, seed)


def _replay(rng, station):
    """Gives it a trace in place of its other arrivals."""
    times = [rng.randint(0, 140) / rng.choice([2, 7]) for _ in range(90)]
    for key in ("interarrival", "arrival_rate", "arrival_factor"):
        station.pop(key, None)
    station["trace"] = {"arrivals": times, "days": [0, 1, 2, 2, 4] * 18}
    if rng.random() < 0.5:
        station["trace"]["services"] = [t % 3 for t in times]
        if "initial" not in station and rng.random() < 0.5:
            station.pop("service", None)


def _with_options(maker, seed):
    """With the everyday options that must not cost a model its recursion kernel."""
    rng = random.Random(seed)
    while True:
        keys = maker(rng.randrange(10**6)).to_dict() | some(rng, 0.5, sojourn_quantiles=[0.5])
        for station in keys["stations"].values():
            if isinstance(station.get("servers"), dict) and rng.random() < 0.7:
                station.pop("capacity", None)
                station |= {"waiting_room": rng.choice([0, 1, 3, 30]), "when_full": "lose"}
        for station in list(keys["stations"].values())[: rng.randint(0, 2)]:
            _replay(rng, station)
        try:
            return with_spread(Model(**keys)) if rng.random() < 0.5 else Model(**keys)
        except InputError:
            continue


def fifo_options_model(seed):
    return _with_options(varied_fifo_model, seed)


def network_options_model(seed):
    return _with_options(varied_network_model, seed)


def sparse_model(seed):
    """With few features at a time, since the event kernel leaves out whatever a model has no use for."""
    rng = random.Random(seed)

    def thinned(keys):
        needed = ("horizon", "stations", "classes", "service", "interarrival", "arrival_rate", "routing")
        return {key: value for key, value in keys.items() if key in needed or rng.random() < 0.35}

    while True:
        keys = thinned(network_model(rng.randrange(10**6)).to_dict()) | {"follow_limit": 20}
        for name, station in keys["stations"].items():
            classes = {kind: thinned(flow) for kind, flow in station.get("classes", {}).items()}
            keys["stations"][name] = thinned(station) | {"classes": classes}
        try:
            return Model(**keys)
        except InputError:
            continue


def blocking_model(seed):
    """Short buffers on the way from a to e. Whole-number services make ties."""
    rng, names = random.Random(seed), "abcde"
    stations = {}
    for i, name in enumerate(names):
        later = rng.sample(names[i + 1 :], min(rng.randint(1, 2), len(names) - i - 1))
        stations[name] = {
            "service": rng.choice([1, 2, *[{"dist": "exponential", "mean": rng.choice([0.5, 1.5])}] * 4]),
            "servers": rng.randint(1, 3),
            "waiting_room": rng.randint(0, 2),
            "routing": dict.fromkeys(later, 1 / max(len(later), 1)),
            "when_full": rng.choice(["block"] * 5 + ["lose"]),
            **({"arrival_rate": 2} if i == 0 else some(rng, 0.2, arrival_rate=0.5)),
            **some(rng, 0.3, discipline="lifo"),
        }
    return Model(horizon=30, stations=stations, **some(rng, 0.3, warmup=3, drain=True))


def series_model(seed):
    """Single servers from a to e, each fed by one other, in any order, some with breaks. Round times make ties."""
    rng, names = random.Random(seed), "abcde"
    rounded = [0.5, 1, 2, *({"dist": "empirical", "values": [least, 1, 1.5]} for least in (0, 0.5))]
    stations = {
        name: {
            "service": rng.choice([*rounded, *[{"dist": "exponential", "mean": rng.choice([0.5, 1.5])}] * (seed % 4)]),
            "when_full": rng.choice(["block"] * 3 * (seed % 5 > 0) + ["lose"]),
            **rng.choice([{}, {"capacity": rng.choice([1, 12])}, *[{"waiting_room": rng.randint(0, 2)}] * 3]),
            **some(rng, 0.3, wait_target=1),
        }
        for name in rng.sample(names, len(names))
    }
    feeders = {name: rng.choice(names[max(i - 2, 0) : i] + names[i - 1]) for i, name in enumerate(names) if i}
    for name, station in stations.items():
        goals = [goal for goal, feeder in feeders.items() if feeder == name]
        station["routing"] = dict.fromkeys(goals, rng.choice([1, 1, 0.8]) / max(len(goals), 1))
    stations["a"] |= rng.choice(
        [{"interarrival": distribution(rng, 1)}] * 3 + [{"arrival_rate": schedule(rng, [0, 2])}]
    )
    for station in stations.values():
        breaks = {"at": [0, *sorted(rng.sample(range(1, 9), 2))], "values": rng.choice([[1, 0, 1], [0, 1, 1]])}
        station |= some(rng, 0.5 * (seed % 3 == 0), servers=breaks | some(rng, 0.7, repeat=rng.choice([9, 12.5])))
    if rng.random() < 0.2:
        _replay(rng, stations["a"])
    keys = some(rng, 0.3, warmup=6, drain=True, report_every=7, wait_quantiles=[0.5], sojourn_quantiles=[0.5])
    model = Model(horizon=rng.choice([20, 150]), stations=stations, **keys, **some(rng, 0.2, follow_limit=40))
    return with_spread(model) if rng.random() < 0.2 else model


def open_network_model(seed):
    """Plain FIFO stations, some of them overloaded."""
    rng, stations = random.Random(seed), {}
    for name in "abc":
        stations[name] = {
            "service": {"dist": "exponential", "mean": rng.choice([0.2, 1, 3])},
            "servers": rng.choice([1, 2, 5, "inf"]),
            "routing": dict.fromkeys(rng.sample("abc", 2), 0.3),
            "classes": {kind: {"arrival_rate": 0.5} for kind in "xy"[: rng.randint(name == "a", 2)]},
            **some(rng, 0.5, wait_target=0.5),
        }
    return Model(
        horizon=20, stations=stations, classes={"x": {}, "y": {}}, **some(rng, 0.5, warmup=6, follow_limit=150)
    )
