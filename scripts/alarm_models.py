"""Families of random models whose stability is known from theory, for `overload_alarms.py`.

Each family builds a model at a given load: the rate of arrivals over the most that it can carry. Times are in mean
services. Those in ALWAYS_STABLE have no overload at any load.
"""

import math
import random
from collections.abc import Callable
from typing import Any

Table = dict[str, Any]
Family = Callable[[random.Random, float], Table]
TWO_CLASSES = {"high": {"priority": 1}, "low": {"priority": 2}}


def exponential(mean: float) -> Table:
    return {"dist": "exponential", "mean": mean}


def any_time(rng: random.Random, mean: float = 1.0) -> Table:
    return rng.choice(
        [
            exponential(mean),
            {"dist": "erlang", "k": 4, "mean": mean},
            {"dist": "uniform", "low": 0.5 * mean, "high": 1.5 * mean},
            {"dist": "lognormal", "mean": mean, "sd": 1.5 * mean},
        ]
    )


def queue(rng: random.Random, rate: float, **keys: Any) -> Table:
    return {"arrival_rate": rate, "service": any_time(rng), **keys}


def alone(station: Table, **top: Any) -> Table:
    return {"stations": {"a": station}, **top}


def several_servers(rng: random.Random, load: float) -> Table:
    servers = rng.choice([1, 2, 5, 20])
    discipline = rng.choice(["fifo", "processor_sharing"])
    return alone(queue(rng, load * servers, servers=servers, discipline=discipline))


def batches(rng: random.Random, load: float) -> Table:
    size = rng.choice([2, 4])
    return alone(queue(rng, load / size, batch=size))


def rework(rng: random.Random, load: float) -> Table:
    back = rng.uniform(0.1, 0.5)
    first = {"arrival_rate": load * (1 - back), "service": any_time(rng, 0.3), "routing": "b"}
    return {"stations": {"a": first, "b": {"service": any_time(rng), "routing": {"a": back}}}}


def behind_a_loss_station(rng: random.Random, load: float) -> Table:
    """M/G/1/1 passes on rate / (1 + rate)."""
    rate = rng.uniform(1, 4)
    second = {"service": any_time(rng, load * (1 + rate) / rate)}
    return {"stations": {"a": queue(rng, rate, waiting_room=0, routing="b"), "b": second}}


def behind_impatience(rng: random.Random, load: float) -> Table:
    """With patience and service both exponential of mean 1, the number present is Poisson."""
    rate = rng.uniform(1, 3)
    passed = 1 - math.exp(-rate)
    first = {"arrival_rate": rate, "service": exponential(1), "patience": exponential(1), "routing": "b"}
    return {"stations": {"a": first, "b": {"service": any_time(rng, load / passed)}}}


def overflow(rng: random.Random, load: float) -> Table:
    rate = rng.uniform(1, 3)
    second = {"service": any_time(rng, load * (1 + rate) / rate**2)}
    return {"stations": {"a": queue(rng, rate, waiting_room=0, if_full="b"), "b": second}}


def some_balk(rng: random.Random, load: float) -> Table:
    share = rng.uniform(0.1, 0.6)
    return alone(queue(rng, load / (1 - share), balking=[0.0, share]))


def balking_by_formula(rng: random.Random, load: float) -> Table:
    return alone(queue(rng, 2 * load, balking="min(0.1 * waiting('a'), 0.5)"))


def patient_beside_impatient(rng: random.Random, load: float) -> Table:
    flows = {"high": {"arrival_rate": load}, "low": {"arrival_rate": rng.uniform(0.1, 1), "patience": exponential(2)}}
    return alone({"service": any_time(rng), "classes": flows}, classes={"high": {}, "low": {}})


def priorities(rng: random.Random, load: float) -> Table:
    flows = {"high": {"arrival_rate": 0.3 * load}, "low": {"arrival_rate": 0.7 * load}}
    station = {"service": any_time(rng), "discipline": rng.choice(["priority", "preemptive"]), "classes": flows}
    return alone(station, classes=TWO_CLASSES)


def moving_up_a_class(rng: random.Random, load: float) -> Table:
    low = {"arrival_rate": load, "patience": rng.uniform(1, 8), "if_abandoned": {"set": {"class": "high"}, "to": "a"}}
    return alone({"service": any_time(rng), "discipline": "priority", "classes": {"low": low}}, classes=TWO_CLASSES)


def class_drawn_on_arrival(rng: random.Random, load: float) -> Table:
    flows = {"high": {"service": any_time(rng, 0.5)}, "low": {"service": any_time(rng, 1.5)}}
    station = {"arrival_rate": load, "on_arrival": {"class": {"high": 0.5, "low": 0.5}}, "classes": flows}
    return alone(station | {"discipline": "priority"}, classes=TWO_CLASSES)


def shared_pool(rng: random.Random, load: float) -> Table:
    size = rng.choice([1, 3])
    stations = {name: queue(rng, load * size / 2, needs={"staff": 1}) for name in "ab"}
    return {"pools": {"staff": {"size": size}}, "stations": stations}


def kept_beds(rng: random.Random, load: float) -> Table:
    beds = rng.choice([2, 6])
    stay = rng.uniform(1, 4)
    first = queue(rng, load * beds / (1 + stay), needs={"beds": 1}, keep=["beds"], routing="b")
    second = {"servers": "inf", "service": any_time(rng, stay)}
    return {"pools": {"beds": {"size": beds}}, "stations": {"a": first, "b": second}}


def alternative_pools(rng: random.Random, load: float) -> Table:
    sizes = {"own": rng.choice([1, 3]), "spare": rng.choice([1, 2])}
    station = queue(rng, load * sum(sizes.values()), needs=[{"own": 1}, {"spare": 1}])
    return alone(station, pools={name: {"size": size} for name, size in sizes.items()})


def units_that_do_not_fit(rng: random.Random, load: float) -> Table:
    """Only one at a time can have 2 of the 3."""
    return alone(queue(rng, load, needs={"staff": 2}), pools={"staff": {"size": 3}})


def blocking(rng: random.Random, load: float) -> Table:
    """Two exponential stations with k places between them carry (k + 2) / (k + 3)."""
    room = rng.choice([0, 1, 2])
    first = {"arrival_rate": load * (room + 2) / (room + 3), "service": exponential(1), "routing": "b"}
    return {"stations": {"a": first, "b": {"service": exponential(1), "waiting_room": room}}}


def breakdowns(rng: random.Random, load: float) -> Table:
    repair = rng.uniform(1, 4)
    wear = {"uptime": exponential(8), "repair": exponential(repair), "needs": {"crew": 1}}
    return alone(queue(rng, load / (1 + repair / 8), breakdowns=wear), pools={"crew": {"size": 1}})


def service_by_formula(rng: random.Random, load: float) -> Table:
    """The larger of two exponentials has 1.5 times their mean."""
    attributes = {"x": exponential(2 / 3), "y": exponential(2 / 3)}
    return alone({"arrival_rate": load, "service": "max(x, y)"}, attributes=attributes)


def scheduled_rate_parameter(rng: random.Random, load: float) -> Table:
    half = rng.uniform(5, 25)
    demand = {"at": [0, half], "values": [1.5 * load, 0.5 * load], "repeat": 2 * half}
    return alone({"arrival_rate": "demand", "service": any_time(rng)}, parameters={"demand": demand})


def faster_when_busy(rng: random.Random, load: float) -> Table:
    return alone(queue(rng, 2 * load, speed="2 if waiting('a') > 3 else 1"))


def servers_on_demand(rng: random.Random, load: float) -> Table:
    most = rng.choice([2, 5])
    return alone(queue(rng, load * most, servers="min(present('a'), most)"), parameters={"most": most})


def shared_speed(rng: random.Random, load: float) -> Table:
    return alone(queue(rng, load, servers="inf", speed="1 / max(busy('a'), 1)"))


def retrials(rng: random.Random, load: float) -> Table:
    retrial = {"delay": exponential(rng.uniform(0.5, 5))}
    return alone(queue(rng, load, waiting_room=rng.choice([0, 3]), retrial=retrial))


def timeouts_that_come_back(rng: random.Random, load: float) -> Table:
    """An exponential service loses nothing by starting again."""
    return alone({"arrival_rate": load, "service": exponential(1), "timeout": rng.uniform(5, 15), "if_timed_out": "a"})


def backing_off(rng: random.Random, load: float) -> Table:
    first = queue(rng, load, waiting_room=3, when_full="lose", if_full="pause")
    pause = {"servers": "inf", "service": exponential(rng.uniform(3, 10)), "routing": "a"}
    return {"stations": {"a": first, "pause": pause}}


def fork_and_join(rng: random.Random, load: float) -> Table:
    stations = {
        "door": {"arrival_rate": load / 2, "routing": {"all": {"a": 2, "b": 1}}},
        "a": {"service": any_time(rng), "routing": "end"},
        "b": {"service": any_time(rng, 0.5), "routing": "end"},
        "end": {"join": True},
    }
    return {"stations": stations}


def shortest_queue(rng: random.Random, load: float) -> Table:
    slow = rng.uniform(1, 3)
    door = {"arrival_rate": load * (1 + 1 / slow), "routing": {"shortest": ["a", "b"]}}
    return {"stations": {"door": door, "a": {"service": any_time(rng)}, "b": {"service": any_time(rng, slow)}}}


def routing_by_rule(rng: random.Random, load: float) -> Table:
    door = {"arrival_rate": 2 * load, "routing": {"when": "coin < 0.5", "to": "a"}}
    attributes = {"coin": {"dist": "uniform", "low": 0, "high": 1}}
    return {"attributes": attributes, "stations": {"door": door, "a": {"service": any_time(rng)}}}


def open_part_of_the_time(rng: random.Random, load: float) -> Table:
    """Services take 0.25 and the gate is open for a whole number of them."""
    period = rng.choice([5, 10, 20])
    is_open = {"at": [0, 0.4 * period], "values": [1, 0], "repeat": period}
    station = {"arrival_rate": load * 1.6, "service": 0.25, "start_when": "is_open"}
    return alone(station, parameters={"is_open": is_open})


def gate_turned_by_a_clock(rng: random.Random, load: float) -> Table:
    """No schedule tells of this cycle."""
    clock = {"interarrival": rng.choice([5, 10, 20]), "on_arrival": {"is_open": "1 - is_open"}}
    station = {"arrival_rate": load * 2, "service": 0.25, "start_when": "is_open"}
    return {"variables": {"is_open": 1}, "stations": {"clock": clock, "a": station}, "drain": False}


def one_at_a_time(rng: random.Random, load: float) -> Table:
    return alone(queue(rng, load, servers=4, start_when="busy('a') == 0"))


def shifts(rng: random.Random, load: float) -> Table:
    half = rng.uniform(15, 30)
    return alone(queue(rng, 2 * load, servers={"at": [0, half], "values": [3, 1], "repeat": 2 * half}))


def shifts_in_pools(rng: random.Random, load: float) -> Table:
    half = rng.uniform(15, 30)
    pools = {"own": {"size": {"at": [0, half], "values": [2, 0], "repeat": 2 * half}}, "spare": {"size": 1}}
    return alone(queue(rng, 2 * load, needs=[{"own": 1}, {"spare": 1}]), pools=pools)


def initial_crowd(rng: random.Random, load: float) -> Table:
    """The crowd passes a quick station, and piles up at the next."""
    first = {"arrival_rate": load, "initial": rng.choice([50, 500]), "service": exponential(0.25), "routing": "b"}
    second = {"service": any_time(rng), "needs": [{"own": 1}, {"spare": 1}], "servers": 1}
    return {"pools": {"own": {"size": 1}, "spare": {"size": 1}}, "stations": {"a": first, "b": second}}


def impatient(rng: random.Random, load: float) -> Table:
    return alone(queue(rng, load, **{rng.choice(["patience", "timeout"]): exponential(rng.uniform(1, 100))}))


def limited_room(rng: random.Random, load: float) -> Table:
    return alone(queue(rng, load, waiting_room=rng.choice([0, 10, 200])))


def limited_retries(rng: random.Random, load: float) -> Table:
    again = {"when": "tries < 2", "set": {"tries": "tries + 1"}, "to": "pause"}
    stations = {
        "a": queue(rng, load, timeout=rng.uniform(2, 10), if_timed_out=again),
        "pause": {"servers": "inf", "service": exponential(rng.uniform(1, 20)), "routing": "a"},
    }
    return {"attributes": {"tries": 0}, "stations": stations}


def discouraged_arrivals(rng: random.Random, load: float) -> Table:
    station = {"arrival_rate": "rate * max(0, 1 - present('a') / 30)", "service": any_time(rng)}
    return alone(station, parameters={"rate": load})


def long_stays(rng: random.Random, load: float) -> Table:
    """The beds are still filling at the horizon."""
    station = {"arrival_rate": load, "service": any_time(rng, 1000), "needs": {"beds": 1}}
    return alone(station, pools={"beds": {"size": 5000}})


def closed_network(rng: random.Random, load: float) -> Table:
    first = {"initial": rng.choice([5, 1000]), "service": any_time(rng, 1 / load), "routing": "b"}
    return {"stations": {"a": first, "b": {"service": any_time(rng), "routing": "a"}}, "drain": False}


def rush_hour(rng: random.Random, load: float) -> Table:
    start = rng.uniform(10, 100)
    demand = {"at": [0, start, start + 40], "values": [0.4, 1.5 * load, 0.4]}
    return alone({"arrival_rate": "demand", "service": any_time(rng)}, parameters={"demand": demand})


def few_customers(rng: random.Random, load: float) -> Table:
    return alone(queue(rng, load), stop_after=rng.choice([5, 100]), drain=False, warmup=0)


# An overload makes their work grow with the square of the horizon, or faster while customers are followed past it.
RETRYING: list[Family] = [retrials, timeouts_that_come_back, backing_off]
SOMETIMES_OVERLOADED: list[Family] = [
    *(several_servers, batches, rework, behind_a_loss_station, behind_impatience, overflow, some_balk),
    *(balking_by_formula, patient_beside_impatient, priorities, moving_up_a_class, class_drawn_on_arrival),
    *(shared_pool, kept_beds, alternative_pools, units_that_do_not_fit, blocking, breakdowns, service_by_formula),
    *(scheduled_rate_parameter, faster_when_busy, servers_on_demand, shared_speed, retrials, timeouts_that_come_back),
    *(backing_off, fork_and_join, shortest_queue, routing_by_rule, open_part_of_the_time, gate_turned_by_a_clock),
    *(one_at_a_time, shifts, shifts_in_pools, initial_crowd),
]
ALWAYS_STABLE: list[Family] = [
    *(impatient, limited_room, limited_retries, discouraged_arrivals, long_stays, closed_network, rush_hour),
    few_customers,
]
