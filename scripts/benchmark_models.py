"""The models that the benchmarks share."""

from pathlib import Path

import gpusim

MODELS = {name: gpusim.example(name) for name in ("mm1k", "callcenter", "network")}
MODELS |= {name: gpusim.load_model(Path(__file__).with_name("models") / f"{name}.toml") for name in ("triage", "line")}
MODELS |= {name: gpusim.example(name) for name in ("multiskill", "hospital", "web_service")}
