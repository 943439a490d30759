"""Random models, each in a kernel of its own, against the NumPy backend.

Usage: python scripts/compare_backends.py [N] [native|cuda]
"""

import importlib
import sys
from pathlib import Path

from gpusim.backends.choice import open_backends
from gpusim.backends.scale_run import plan_for
from gpusim.tally.legend import SAMPLINGS

PLAIN = ("network_model", "sparse_model", "blocking_model", "fifo_options_model", "network_options_model")
MAKERS = {"language_model": "random_language", "hand_over_model": "random_hand_overs"}
MAKERS |= dict.fromkeys(PLAIN, "random_models")
REPLICATIONS, FIRST_SEED = range(2**32 - 3, 2**32 + 3), 1000  # apart from the tests' seeds


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    count, differing = int(sys.argv[1]) if len(sys.argv) > 1 else 100, []
    compiled, reference = open_backends(sys.argv[2] if len(sys.argv) > 2 else "native")[0], open_backends("numpy")[0]
    for name, module in MAKERS.items():
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            model = getattr(importlib.import_module(module), name)(seed)
            plan = plan_for(model, seed, sampling=SAMPLINGS[seed % 3], logs=seed % 2 == 0)
            if compiled.run(plan, REPLICATIONS) != reference.run(plan, REPLICATIONS):
                differing.append(f"{name}({seed})")
    print(f"{len(differing)} of {count * len(MAKERS)} differ on {compiled.name}.", *differing)
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
