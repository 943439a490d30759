"""Describing models, and what happens when the description is wrong."""

import codecs
import json
import math
import tomllib

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import network_model
from support import MM1K, exp, one

import gpusim
from gpusim import Exponential, InputError, Model, Station
from gpusim.backends.scale_run import plan_for
from gpusim.errors import suggest
from gpusim.examples import example_names, example_text
from gpusim.model.files.schema import model_schema
from gpusim.model.theory.diagnostics.collect import diagnose_model

SCHEMA = jsonschema.Draft202012Validator(model_schema())


def test_toml_json_dict_and_typed_parts_are_one_model(tmp_path):
    desk = Station(
        interarrival=Exponential(mean=120), service=Exponential(mean=np.float64(100)), waiting_room=np.int64(7)
    )
    (tmp_path / "m.json").write_text(json.dumps(MM1K.to_dict()))
    assert (
        Model(horizon=6000, observe_every=200, stations={"desk": desk})
        == MM1K
        == gpusim.load_model(tmp_path / "m.json")
    )
    assert gpusim.load_model(tomllib.loads(example_text("mm1k"))) == MM1K != MM1K.with_values({"horizon": 1e4})


@pytest.mark.parametrize("seed", range(30))
def test_a_model_survives_strict_json(seed):
    model = network_model(seed)
    again = gpusim.load_model(json.loads(json.dumps(model.to_dict(), allow_nan=False)))
    a, b = plan_for(model, 1), plan_for(again, 1)
    assert a.header == b.header and all(
        np.array_equal(getattr(a, k), getattr(b, k)) for k in ("nodes", "streams", "numbers", "stations")
    )
    SCHEMA.validate(model.to_dict())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_saved_by_notepad(tmp_path, encoding):
    text = "# Café\n" + example_text("mm1k")
    (tmp_path / "m.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    (tmp_path / "be.toml").write_bytes(codecs.BOM_UTF16_BE + text.encode("utf-16-be"))
    assert gpusim.load_model(tmp_path / "m.toml") == MM1K == gpusim.load_model(tmp_path / "be.toml")


BAD = [
    ({"stations.desk.server": 2}, "stations.desk: unknown key 'server'; did you mean 'servers'"),
    ({"horizn": 2}, "did you mean 'horizon'"),
    ({"stations.dsk.servers": 2}, "no station 'dsk'; did you mean 'desk'"),
    ({"stations.desk.service.dist": "exponental"}, "did you mean 'exponential'"),
    ({"stations.desk.arrival_time": 2}, "unknown key 'arrival_time'; choose from interarrival, .* copies"),
    ({"stations.desk.horizon": 2}, "it belongs at the top of the file"),
    ({"stations.desk.priority": 2}, r"it belongs under \[classes.NAME\]"),
    ({"classes.x": {}, "stations.desk.classes.x.on_arrival": {}}, r"it belongs under \[stations.NAME\]"),
    ({"time_unit": "months"}, "choose from microseconds, .*, weeks"),
    ({"time_unit": "nanoseconds"}, "choose from microseconds, .*, weeks"),
    (
        {"parameters.m": {"at": [0, 50], "values": [1, 2]}, "stations.desk.service.mean": "m"},
        r'service.mean: m is a schedule, .* "m \* work"',
    ),
    ({"variables.v": 1, "stations.desk.initial": "v"}, "initial: v is known only during a run"),
    ({"parameters.room": 1, "stations.desk.waiting_room": "rom"}, "no parameter 'rom'; did you mean 'room'"),
    ({"parameters": {"a": "b", "b": 1}}, "b has no value yet"),
    (
        {"pools.p.size": 1, "stations.desk": {"arrival_rate": 1, "needs": {"p": 1}}},
        "service = 0 .* a station with needs is no junction",
    ),
    ({"stations.desk": {"arrival_rate": 1, "start_when": 1}}, "service = 0 .* with start_when is no junction"),
    ({"horizon": 5e-324, "observe_every": None}, "horizon: .* is too short for the clock"),
    ({"horizon": 1e-20}, "horizon: 1e-20 is too short for the clock"),
    ({"stations.desk.arrival_rate": 10**400}, "arrival_rate: has over 300 digits"),
    ({"stations.desk.arrival_rate": 1e15, "horizon": 1e-7, "observe_every": 1e-8}, "lower that rate from 1e.15"),
    ({"stations.desk": {"arrival_rate": "2 ** present('desk')", "service": 1000}}, "rate grows without bound"),
    ({"stations.desk": {"arrival_rate": "1.5 ** present('desk')", "service": 1000}}, "rate grows without bound"),
    ({"stations.desk.service.mean": -1}, "stations.desk.service.mean: must be greater than 0, not -1"),
    ({"stations.desk.service.mean": math.nan}, "service.mean: .*not nan"),
    ({"stations.desk.service": {"dist": "exponential", "mean": 1, "rate": 1}}, "mean and rate contradict"),
    ({"stations.desk.service": {"dist": "gamma", "mean": 1, "shape": 1}}, "either mean and sd, or shape and scale"),
    ({"stations.desk.service": {"dist": "discrete", "values": [1, 2], "probabilities": [0.5, 0.4]}}, "sum to 0.9"),
    ({"stations.desk.service": {"dist": "scipy", "name": "os.system"}}, "no distribution"),
    ({"stations.desk.service": None}, "stations.desk.service: is missing"),
    ({"stations.desk.servers": 1.5}, "servers: must be a whole number"),
    ({"stations.desk.servers": True}, "servers: must be a number"),
    ({"stations.desk.servers": {"at": [1], "values": [1]}}, "begin with 0"),
    ({"stations.desk.capacity": 1, "stations.desk.servers": 2}, "cannot be below servers"),
    ({"stations.desk.initial": 9}, "more than the 8 places"),
    ({"stations.desk.routing": {"desk": 1.2}}, "from 0 to 1"),
    ({"stations.desk.routing": {"dusk": 0.2}}, "no station 'dusk'"),
    ({"stations.desk.batch": 1.5}, "batch must take whole values"),
    ({"stations.desk.arrival_factor": 2}, "arrival_factor multiplies arrival_rate"),
    ({"stations.desk.classes.vip.initial": 1}, "no class 'vip'"),
    (
        {"stations.desk.discipline": "processor_sharing", "stations.desk.patience": 1},
        "patience has no meaning under processor_sharing",
    ),
    ({"stations.desk.discipline": "processor_sharing", "stations.desk.routing": {"desk": 0.1}}, "no server to hold"),
    ({"stations.desk.routing": {"desk": 1}, "drain": True}, "can never leave"),
    ({"stations.desk.interarrival": None}, "nobody ever arrives"),
    ({"stations.desk.arrival_rate": "3 per hour"}, "time_unit"),
    ({"warmup": 6000}, "leaves nothing before the horizon"),
    ({"observe_every": 1e-6}, "too large a histogram"),
    ({"stations.desk.service": 1e-14}, "too wide a range"),
    ({"horizon": 1e13, "observe_every": 1e11}, "visits in one replication"),
]


@pytest.mark.parametrize(("values", "message"), BAD)
def test_bad_models_name_the_cause(values, message):
    with pytest.raises(InputError, match=message):
        gpusim.check(MM1K.with_values(values))


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("Servers", "did you mean 'servers'?"),
        ("sevrers", "did you mean 'servers'?"),
        ("num_servers", "did you mean 'servers'?"),
        ("waitingroom", "did you mean 'waiting_room'?"),
        ("exp", "did you mean 'exponential'?"),
        ("arrival", "did you mean 'arrival_rate' or 'arrival_factor'?"),
        ("stations.desk.mean_wit", "did you mean 'stations.desk.mean_wait'?"),
        ("on_arrival", "choose from"),
        ("arrival_time", "choose from"),
        ("stations.desk.mean_size", "choose from"),
    ],
)
def test_only_a_slip_gets_a_hint(typed, hint):
    names = ["servers", "service", "waiting_room", "exponential", "interarrival", "arrival_rate", "arrival_factor"]
    assert suggest(typed, [*names, "stations.desk.mean_wait"]).startswith(hint)


def test_a_plain_parameter_stands_for_any_number():
    keys = {"interarrival": exp("n"), "batch": "n", "initial": "n", "waiting_room": "2 * n", "routing": {"s": "1 / n"}}
    station = one(9, {"parameters": {"n": 4}}, service=1, **keys).stations["s"]
    assert (station.interarrival.mean, station.batch.value, station.initial) == (4, 4, 4)
    assert (station.waiting_room, station.routing) == (8, {"s": 0.25})


def readings_of(model):
    return [found.text for found in diagnose_model(model) if found.code == "doubtful_reading"]


@pytest.mark.parametrize(
    ("rate", "per_minute", "is_pointed_out"),
    [("1 / s", 0.5, True), ("1 / (s)", 0.5, False), ("1 per s", 60, False), ("30 / h", 0.5, False)],
)
def test_a_parameter_hides_the_unit_of_its_name(rate, per_minute, is_pointed_out):
    model = one(9, {"time_unit": "minutes", "parameters": {"s": 2}}, arrival_rate=rate, service=0.001)
    assert model.stations["s"].arrival_rate == per_minute
    assert ["divides by the model's own s" in text for text in readings_of(model)] == [True] * is_pointed_out


def test_a_parameter_that_comes_too_late_to_hide_a_unit_is_pointed_out():
    model = one(
        9, {"time_unit": "minutes", "parameters": {"rate": "1 / s", "s": 2}}, arrival_rate="rate", service=0.001
    )
    assert model.parameters["rate"] == 60
    assert 'parameters.rate: "1 / s" is read as a rate' in readings_of(model)[0]


def test_an_attribute_hides_a_unit_only_where_it_can_be_read():
    top = {"time_unit": "minutes", "attributes": {"h": 2, "x": "30 / h"}}
    model = one(9, top, arrival_rate="30 / h", service="1 / h")
    assert (model.stations["s"].arrival_rate, model.stations["s"].service) == (0.5, "1 / h")
    assert model.attributes["x"] == "30 / h"


def test_a_parameter_with_no_value_before_its_schedule_is_pointed_out(tmp_path):
    (tmp_path / "times.csv").write_text("period,talk\n07:00-08:00,4\n09:00-10:00,6\n")
    late = {"at": ["08:00", "09:00"], "values": [4, 6]}
    with_gap = {"file": str(tmp_path / "times.csv"), "at": "period", "values": "talk"}

    def readings(schedule):
        top = {"time_unit": "minutes", "parameters": {"p": schedule}}
        return readings_of(one(180, top, interarrival=45, service="p + 1", servers={"at": ["07:00"], "values": [1]}))

    assert "parameters.p: its schedule gives no value at 07:00" in readings(late)[0]
    assert "no value at 08:00" in readings(with_gap)[0]
    assert readings(late | {"per": "hour"}) == readings(late | {"repeat": "1 day"}) == []


def test_contradictions_in_a_file_are_not_settled_silently():
    with pytest.raises(InputError, match="waiting_room and capacity contradict"):
        one(1, arrival_rate=1, service=1, waiting_room=1, capacity=2)


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "inf", "08:00", "3 h", "2 per hour", "exponential", "desk"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(
                ["dist", "mean", "at", "values", "file", "per", "repeat", "desk", "shortest", "delay", "arrivals"]
            ),
            inner,
            max_size=3,
        )
    ),
    max_leaves=6,
)
PATHS = [*Model.model_fields, *(f"stations.desk.{key}" for key in [*Station.model_fields, "service.mean"])]


@settings(max_examples=1500)
@given(st.sampled_from(PATHS), JUNK)
def test_any_value_anywhere_is_accepted_or_refused_cleanly(path, junk):
    try:
        study = gpusim.check(MM1K.with_values({"time_unit": "minutes"} | {path: junk}))
    except InputError as error:
        assert str(error)
    else:
        assert study.answer["visits"] >= 0


def test_units_and_clock_times():
    rates = {"at": ["22:00", "23:30", "01:00"], "values": [60, 30, 0], "per": "hour"}
    model = one("4 h", {"time_unit": "min"}, arrival_rate=rates, service=exp("90 s"), wait_target="0:00:30")
    station = model.stations["s"]
    assert (model.horizon, model.starts_at, station.service.mean, station.wait_target) == (240, "22:00", 1.5, 0.5)
    assert (station.arrival_rate.at, station.arrival_rate.values) == ((0, 90, 180), (1, 0.5, 0))


def test_set_reaches_lists_and_names_with_dots():
    model = Model(
        horizon=9, stations={"a.b": {"arrival_rate": 1, "service": 1, "servers": {"at": [0, 1], "values": [1, 2]}}}
    )
    assert model.with_values({"stations.a.b.servers.values.1": 5}).stations["a.b"].servers.values == (1, 5)


def test_the_schema_is_one():
    SCHEMA.check_schema(SCHEMA.schema)


@pytest.mark.parametrize("name", example_names())
def test_the_schema_takes_the_examples_and_rejects_a_typo(name):
    data = tomllib.loads(example_text(name))
    SCHEMA.validate(data)
    next(iter(data["stations"].values())).setdefault("service", {"dist": "exponential", "mean": 1})["typo"] = 1
    with pytest.raises(jsonschema.ValidationError):
        SCHEMA.validate(data)


def test_the_public_names():
    assert all(getattr(gpusim, name).__name__ == name for name in gpusim.__all__)
