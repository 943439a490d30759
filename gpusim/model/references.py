"""Checks that every name in a model, and in its formulas, stands for something that can be known there."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from gpusim.errors import InputError, suggest
from gpusim.formulas.parse import Formula
from gpusim.formulas.tree import Term
from gpusim.model.network import DEFAULT_CLASS
from gpusim.model.parts.assignments import CLOCKS, Assignment
from gpusim.model.parts.pools import alternatives_of
from gpusim.model.parts.routing import EXITS, Fork, Shortest, named_in, rules_of
from gpusim.model.parts.stations import Flow, Station
from gpusim.model.parts.top_level import Keys


@dataclass(frozen=True)
class Sight:
    """What a formula may read where it stands, and why not more."""

    customer: bool = True
    clocks: tuple[str, ...] = CLOCKS
    metrics: bool = False
    later: tuple[str, ...] = ()  # names that have no value yet
    because: str = ""


CUSTOMER = Sight()
AT_START = Sight(False, ("time",), because="this is worked out at time 0, with no customer")
WATCHED = Sight(False, (), because="this is worked out only when the state changes, and for no customer")
FIRST_IN_LINE = Sight(True, (), because="this is worked out only when the state changes")
MEASURED = {
    "customer": CUSTOMER,
    "time": Sight(False, (), because="a time average follows the state, and no customer"),
    "replication": Sight(False, ("time",), True, because="this is worked out once a replication, for no customer"),
}
Placed = Iterator[tuple[str, object, Sight]]


def _assignments(station: Station, flow: Flow) -> Iterator[tuple[str, Assignment]]:
    yield from [("on_arrival", station.on_arrival or {})] * (flow is station)
    yield "on_start", flow.on_start or {}
    for exit in EXITS:
        yield from ((f"{path}.set", rule.set or {}) for path, rule in rules_of(getattr(flow, exit), exit).items())


def flows_of(model: Keys) -> Iterator[tuple[str, Station, Flow]]:
    for name, station in model.stations.items():
        yield f"stations.{name}", station, station
        yield from ((f"stations.{name}.classes.{kind}", station, flow) for kind, flow in station.classes.items())


def assignments_of(model: Keys) -> Iterator[tuple[str, Assignment]]:
    for path, station, flow in flows_of(model):
        yield from ((f"{path}.{key}", assignment) for key, assignment in _assignments(station, flow) if assignment)


def _of_flow(station: Station, flow: Flow) -> Placed:
    sights = {"arrival_rate": WATCHED, "arrival_factor": AT_START} | dict.fromkeys(
        ("service", "patience", "timeout"), CUSTOMER
    )
    if flow is station:
        sights |= {
            "servers": WATCHED,
            "speed": WATCHED,
            "start_when": FIRST_IN_LINE,
            "balking": CUSTOMER,
            "order_by": CUSTOMER,
        }
    yield from ((key, getattr(flow, key), sight) for key, sight in sights.items())
    for amounts in alternatives_of(flow.needs):
        yield from ((f"needs.{pool}", amount, CUSTOMER) for pool, amount in amounts.items())
    for exit in EXITS:
        for path, rule in rules_of(getattr(flow, exit), exit).items():
            yield f"{path}.when", rule.when, CUSTOMER
            if isinstance(rule.to, Fork) and isinstance(rule.to.all, dict):
                yield from ((f"{path}.all.{to}", count, CUSTOMER) for to, count in rule.to.all.items())


def _placed(model: Keys) -> Placed:
    for table, values, sight in (("variables", model.variables, AT_START), ("attributes", model.attributes, CUSTOMER)):
        for i, (name, value) in enumerate(values.items()):
            yield f"{table}.{name}", value, replace(sight, later=tuple(values)[i:])
    yield from ((f"pools.{name}.size", pool.size, WATCHED) for name, pool in model.pools.items())
    for name, measure in model.measures.items():
        yield from (
            (f"measures.{name}.{key}", getattr(measure, key), MEASURED[measure.per]) for key in ("value", "when")
        )
    for path, station, flow in flows_of(model):
        yield from ((f"{path}.{key}", value, sight) for key, value, sight in _of_flow(station, flow))
    for path, assignment in assignments_of(model):
        yield from ((f"{path}.{name}", value, CUSTOMER) for name, value in assignment.items())


def formulas_of(model: Keys) -> Iterator[tuple[str, Formula, Sight]]:
    return ((path, value, sight) for path, value, sight in _placed(model) if isinstance(value, Formula))


def _problem(model: Keys, leaf: Term, sight: Sight) -> str | None:
    if leaf.operation == "text":
        return "text in quotes belongs only inside a function such as is_class('NAME'); remove the quotes"
    if leaf.operation == "name":
        known = [*model.parameters, *model.variables, *model.attributes, *CLOCKS]
        if leaf.value not in known:
            return f"no parameter, variable or attribute {leaf.value!r}; {suggest(leaf.value, known)}"
        if leaf.value in sight.later:
            return f"{leaf.value} has no value yet; write it above this one"
        if (leaf.value in CLOCKS and leaf.value not in sight.clocks) or (
            leaf.value in model.attributes and not sight.customer
        ):
            return f"{leaf.value} cannot be read here, since {sight.because}; use a variable or a scheduled parameter"
    if leaf.operation != "call":
        return None
    function, name = leaf.value
    if function == "metric":
        return (
            None if sight.metrics else 'a metric is known only at the end; use it in a measure with per = "replication"'
        )
    if function == "is_class" and not sight.customer:
        return f"is_class cannot be read here, since {sight.because}"
    lookups = {"free": ("pool", list(model.pools)), "is_class": ("class", [*model.classes, DEFAULT_CLASS])}
    what, names = lookups.get(function, ("station", list(model.stations)))
    return None if name in names else f"no {what} {name!r}; {suggest(name, names)}"


def _require(path: str, what: str, names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            remedy = suggest(name, known) if known or what != "pool" else f"add [pools.{name}]"
            raise InputError(f"{path}: no {what} {name!r}; {remedy}")


def _check_flow(model: Keys, path: str, station: Station, flow: Flow) -> None:
    for exit in EXITS:
        for key, rule in rules_of(getattr(flow, exit), exit).items():
            _require(f"{path}.{key}", "station", named_in(rule.to), model.stations)
            if isinstance(rule.to, Shortest) and (rule.to.sample or 0) > (
                count := sum(model.stations[name].copies for name in set(rule.to.shortest))
            ):
                raise InputError(
                    f"{path}.{key}: a sample of {rule.to.sample} is more than its {count} stations; lower it"
                )
    crew = station.breakdowns.needs if flow is station and station.breakdowns else None
    for key, needs in (("needs", flow.needs), ("breakdowns.needs", crew)):
        _require(f"{path}.{key}", "pool", [name for amounts in alternatives_of(needs) for name in amounts], model.pools)
    for key in ("keep", "release"):
        _require(f"{path}.{key}", "pool", getattr(flow, key) or (), model.pools)
    _require(f"{path}.trace", "attribute", flow.trace.attributes if flow.trace else (), model.attributes)
    scope = station.flows if flow is station else [flow]
    if flow.arrival_factor and all(f.arrival_rate is None for f in scope):
        raise InputError(f"{path}: arrival_factor multiplies arrival_rate; give one, or remove it")
    if flow.batch and not any(f.has_source for f in scope):
        raise InputError(f"{path}: batch needs interarrival, arrival_rate or trace; give one, or remove it")


def _check_classes(model: Keys) -> None:
    for name, station in model.stations.items():
        for kind in station.classes:
            if kind == DEFAULT_CLASS:
                raise InputError(f"stations.{name}.classes.{kind}: the station's own keys are that class's; rename it")
            if kind not in model.classes:
                raise InputError(
                    f"stations.{name}.classes: no class {kind!r}; add [classes.{kind}], "
                    f"or {suggest(kind, model.classes)}"
                )


def _check_declared(tables: Mapping[str, Collection[str]]) -> None:
    seen: dict[str, str] = {}
    for table, names in tables.items():
        for name in names:
            if seen.setdefault(name, table) != table:
                raise InputError(f"{table}.{name}: is also among the {seen[name]}; rename one")


def _check_staff_formulas(model: Keys) -> None:
    """Staff is worked out pools first, each in the order written, and may read only what is known by then."""
    staff = {("free", name): (f"pools.{name}.size", pool.size) for name, pool in model.pools.items()}
    staff |= {("busy", name): (f"stations.{name}.servers", s.servers) for name, s in model.stations.items()}
    pending = {
        key
        for key, (_, size) in staff.items()
        if isinstance(size, Formula) and (key[0] == "free" or model.stations[key[1]].discipline == "processor_sharing")
    }
    for key, (path, size) in staff.items():
        for leaf in size.tree.leaves() if isinstance(size, Formula) else ():
            if leaf.operation == "call" and leaf.value in pending:
                size.refuse(
                    leaf, f"{path}: {leaf.text} depends on a formula that is worked out later; read the queue instead"
                )
        pending.discard(key)


def check_names(model: Keys) -> None:
    _check_classes(model)
    _check_declared({"parameters": model.parameters, "variables": model.variables, "attributes": model.attributes})
    for flow in flows_of(model):
        _check_flow(model, *flow)
    for name, pool in model.pools.items():
        _require(f"pools.{name}.serves", "station", pool.serves, model.stations)
    for name, measure in model.measures.items():
        _require(f"measures.{name}.at", "station", [measure.at] if measure.at else [], model.stations)
    for path, assignment in assignments_of(model):
        if fixed := [name for name in assignment if name in model.parameters]:
            raise InputError(f"{path}: {fixed[0]} is a parameter, which cannot be set; move it to [variables]")
        _require(path, "variable or attribute", assignment, [*model.variables, *model.attributes, "class"])
        _require(f"{path}.class", "class", named_in(assignment.get("class")), [*model.classes, DEFAULT_CLASS])
    for path, formula, sight in formulas_of(model):
        for leaf in formula.tree.leaves():
            if problem := _problem(model, leaf, sight):
                formula.refuse(leaf, f"{path}: {problem}")
    _check_staff_formulas(model)
