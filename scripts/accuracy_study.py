"""The accuracy study of mm1k: achieved against allowed deviation of p0(t), from 30 to 1e8 replications.

Usage: python scripts/accuracy_study.py [LARGEST] [PLOT.png]
"""

import sys

from matplotlib.figure import Figure

import gpusim

SIZES = (30, 1076, 10_000, 10**6, 10**8)


def main() -> None:
    sizes = [n for n in SIZES if n <= (float(sys.argv[1]) if len(sys.argv) > 1 else SIZES[-1])]
    figure = Figure(figsize=(7.2, 3.2 * len(sizes)), layout="constrained")
    print("| Replications | Allowed at t = 6000 (z = 3) | Largest achieved | Times outside | Chi-square p |")
    print("|---|---|---|---|---|")
    for n, ax in zip(sizes, figure.subplots(len(sizes), squeeze=False)[:, 0], strict=True):
        study = gpusim.verify(gpusim.run(gpusim.example("mm1k"), n, seed=1))
        table, answer = study.table(), study.answer
        allowed, achieved = table["allowed %"].iloc[-1], table["achieved %"].max()
        print(
            f"| {n:,} | {allowed:.3g}% | {achieved:.3g}% | {answer['outside']} of {len(table)} | "
            f"{answer['p_value']:.2f} |"
        )
        gpusim.plot(study, ax=ax)
    if len(sys.argv) > 2:
        figure.savefig(sys.argv[2])


if __name__ == "__main__":
    main()
