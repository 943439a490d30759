"""The Turing test: can people who know the system tell its figures from the model's?"""

import math
from pathlib import Path

import numpy as np
from scipy import stats

from gpusim.analysis.validation.observations import Data, Reading, Response, read_observed
from gpusim.analysis.validation.simulated import simulate_responses
from gpusim.data.format import Format
from gpusim.data.table import Table
from gpusim.errors import InputError, require_share, whole_number
from gpusim.model.files.loading import ModelLike, load_model
from gpusim.model.model import files_of
from gpusim.results.estimates import Estimate, proportion_bounds
from gpusim.results.files import FilePath, check_outputs, write_atomically
from gpusim.results.study import Study
from gpusim.runs.settings import Settings, seed_or_fresh

WORDS = {"real": "real", "r": "real", "simulated": "simulated", "sim": "simulated", "s": "simulated"}


def turing_sheet(
    model: ModelLike,
    data: Data,
    *,
    sheet: FilePath,
    key: FilePath,
    items: int = 20,
    response: str = "mean_wait",
    column: str | int | None = None,
    day: str | int | None = None,
    unit: str | None = None,
    format: Format | None = None,
    seed: int | None = None,
    backend: str = "auto",
) -> Study:
    """Writes a CSV `sheet` of daily figures, each real or simulated by the toss of a coin, and a separate `key`."""
    model, seed = load_model(model), seed_or_fresh(Settings(seed=seed).seed)
    check_outputs({"sheet": sheet, "key": key}, data, *files_of(model))
    wanted = Response.parse(response, model)
    real = read_observed(data, wanted, model, Reading(column, day, unit=unit, format=format)).values
    if whole_number("items", items, 2, 1000) > len(real):
        raise InputError(f"items: {items} may need as many real days, and there are {len(real)}; ask for fewer")
    simulated, ran = simulate_responses(model, wanted, 10 * items, Settings(seed=seed, backend=backend))
    if len(simulated := simulated[np.isfinite(simulated)]) < items:
        raise InputError("the model counts nobody on most days; check its arrivals, warmup and horizon")
    rng = np.random.default_rng(seed)
    is_real = rng.random(items) < 0.5
    values = np.where(is_real, rng.permutation(real)[:items], rng.permutation(simulated)[:items])
    # Both kinds get the real figures' decimals, so that the digits give nothing away.
    most = max(3 - int(np.floor(np.log10(np.abs(real).max() or 1))), 0)
    places = next((d for d in range(most) if np.allclose(real, real.round(d), rtol=0, atol=1e-9)), most)
    lines = [f"{i},{value:.{places}f}," for i, value in enumerate(values, 1)]
    write_atomically(sheet, "\n".join([f"item,{wanted.name},answer", *lines, ""]).encode())
    lines = [f"{i},{'real' if truth else 'simulated'}" for i, truth in enumerate(is_real, 1)]
    write_atomically(key, "\n".join(["item,source", *lines, ""]).encode())
    findings = [
        f"Have someone who knows the system write real or simulated beside each of the {items} figures in "
        f"{sheet}. Keep {key} from them."
    ]
    return Study(
        "turing", "Turing sheet", findings, {"items": items}, model=model, settings={"seed": seed, "backend": ran}
    )


def _marks(path: FilePath, column: str) -> dict[float, str]:
    table = Table(Path(path), ["item", column])
    items = table.column("item").numbers().tolist()
    if len(set(items)) < len(items):
        raise InputError(f"{path} lists an item twice; keep one row for each")
    return dict(
        zip(
            items, table.column(column).each(lambda word: WORDS.get(word.lower()), '"real" or "simulated"'), strict=True
        )
    )


def turing_score(sheet: FilePath, key: FilePath, *, confidence: float = 0.95) -> Study:
    """Scores a filled-in sheet against guessing, by the binomial test. All wrong tells as much as all right."""
    require_share("confidence", confidence)
    answers, truth = _marks(sheet, "answer"), _marks(key, "source")
    if odd := sorted(answers.keys() ^ truth.keys()):
        raise InputError(
            f"item {odd[0]:g} is in only one of {sheet} and {key}; use the key that was made with this sheet"
        )
    right, n = sum(answers[item] == source for item, source in truth.items()), len(truth)
    p = stats.binomtest(right, n).pvalue
    told = bool(p < 1 - confidence)
    finding = (
        f"The model {'can' if told else 'could not'} be told from reality: {right} of {n} answers are right, and "
        f"guessing is as far from half with chance {p:.2g}."
    )
    finding += " The judge tells the two apart, but takes each for the other." * (told and 2 * right < n)
    if (needed := math.floor(math.log2(2 / (1 - confidence))) + 1) > n:
        finding = (
            f"The sheet is too short to show anything: {right} of {n} answers are right, "
            f"and it takes {needed} items or more."
        )
    share = Estimate(right / n, *map(float, proportion_bounds(right / n, n, confidence, "clopper-pearson")))
    answer = {"right": right, "items": n, "share": share, "p_value": p, "distinguishable": told}
    return Study("turing", "Turing test", [finding], answer, {"score": [answer]}, settings={"confidence": confidence})
