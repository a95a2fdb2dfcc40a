"""Run published stochastic models with only an output and a time, and check the largest effects.

python -m benchmarks.published [--write] [NUMBER...]
"""

import argparse
import time
import warnings

import numpy as np

import sbmlsens
from benchmarks.common import biomodels, markdown, publish

QUESTIONS = {
    573: ("V", 100),
    862: ("TF1", 18000),
    105: ("MisP", 36000),
    189: ("totp53", 36000),
    12: ("PX", 200),
    87: ("budscar", 43200),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    rows = []
    for number, data in biomodels(options.numbers or QUESTIONS).items():
        started = time.perf_counter()
        table = sbmlsens.sensitivity(data, *QUESTIONS[number], max_time=55, seed=1).to_frame().set_index("parameter")
        seconds = time.perf_counter() - started
        # Largest by what the interval is sure of, so that noise does not choose.
        top = table.loc[((table["estimate"].abs() - 2 * table["stderr"]) * table["value"].abs()).nlargest(3).index]
        check = (
            sbmlsens.sensitivity(
                data, *QUESTIONS[number], list(top.index), method="cfd", rtol=0.02, max_time=20, seed=2
            )
            .to_frame()
            .set_index("parameter")
        )
        gaps = (top["estimate"] - check["estimate"]).abs() / np.hypot(top["stderr"], check["stderr"])

        def shown(rows) -> str:
            margins = (1.96 * rows["stderr"] * rows["value"] / rows["mean"]).abs()
            return "<br>".join(f"{e:.3f} ± {m:.3f}" for e, m in zip(rows["elasticity"], margins, strict=True))

        question = "{} at {}".format(*QUESTIONS[number])
        rows.append(
            (
                number,
                question,
                f"{table['converged'].sum()} of {len(table)}",
                f"{seconds:.0f}",
                "<br>".join(top.index),
                shown(top),
                shown(check),
                f"{gaps.max():.1f}",
            )
        )
        print(*rows[-1], flush=True)
    header = (
        "BioModels",
        "question",
        "converged",
        "seconds",
        "largest effects",
        "elasticity, `auto`",
        "elasticity, `cfd`",
        "largest gap in standard errors",
    )
    publish("validation.md", "published", markdown(header, rows), options.write)


if __name__ == "__main__":
    main()
