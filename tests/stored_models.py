"""The models behind tests/fixtures/format2_NAME.h5, which commit 1ff7a58 wrote with seed 1 and 8 replications."""

EXPONENTIAL = {"dist": "exponential", "mean": 1}
WINDOW = {"horizon": 20, "observe_every": 10}

MODELS = {
    # The second job started at the press while the first was on its way to the oven.
    "gate": {
        **WINDOW,
        "stations": {
            "press": {"initial": 2, "service": 1, "start_when": "present('oven') < 1", "routing": "oven"},
            "oven": {"service": 5},
        },
    },
    # It ran with 62 servers.
    "rounded": {
        **WINDOW,
        "parameters": {"rostered": 90, "shrinkage": 0.3},
        "stations": {"agents": {"initial": 63, "service": 5, "servers": "rostered * (1 - shrinkage)"}},
    },
    # No correction touches it. format2_pools.json has the summary that the release gave.
    "pools": {
        **WINDOW,
        "variables": {"started": 0},
        "attributes": {"size": {"dist": "uniform", "low": 0.5, "high": 1.5}},
        "pools": {"crew": {"size": 2, "serves": ["calls", "mail"]}},
        "stations": {
            "calls": {"arrival_rate": 1, "service": "size", "needs": {"crew": 1}, "patience": "2 * size"},
            "mail": {
                "arrival_rate": 0.5,
                "service": EXPONENTIAL,
                "needs": {"crew": 1},
                "on_start": {"started": "started + 1"},
            },
        },
        "measures": {"late": {"per": "customer", "value": "waited > 0.5"}},
    },
    # A study: `staff` with "service_level >= 80%" in each interval, and 64 replications. It has a summary too.
    "staff": {
        **WINDOW,
        "report_every": 10,
        "stations": {
            "desk": {"arrival_rate": {"at": [0, 10], "values": [1, 3]}, "service": EXPONENTIAL, "wait_target": 0.2}
        },
    },
    # Only a second run can tell that no correction changes it. Its system.mean_queue counts copies.
    "forks": {
        **WINDOW,
        "pools": {"crew": {"size": 1}},
        "stations": {
            "door": {"arrival_rate": 0.3, "routing": {"all": {"work": 2}}},
            "work": {"service": EXPONENTIAL, "needs": {"crew": 1}, "routing": "done"},
            "done": {"join": True},
        },
    },
}
