"""What a second run of the README's demo spends on importing and on compiling."""

import json
import time

from benchmarks._common import header, in_new_process, row


def measure() -> dict[str, float]:
    started = time.perf_counter()
    import quantilezoo as qz

    kind, imported = qz.OrdinalQuantile, time.perf_counter()
    model = kind(
        "PID ~ age + educ + income", qz.datasets.load("anes96"), quantile=[0.25, 0.5, 0.75]
    )
    seconds = []
    for _ in range(2):
        before = time.perf_counter()
        model.fit(1000, cores=1, random_seed=1, progressbar=False)
        seconds.append(time.perf_counter() - before)
    # Whatever the first fit took beyond the second was compiling, or loading compiled code.
    first, second = seconds
    return {"import": imported - started, "first": first, "compile": first - second, "fit": second}


def main() -> None:
    found = [in_new_process("benchmarks.startup") for _ in range(2)][-1]
    header("importing s", "compiling s", "compiling over importing", "the fit s")
    figures = found["import"], found["compile"], found["compile"] / found["import"], found["fit"]
    row(*(f"{value:.2f}" for value in figures))


if __name__ == "__main__":
    print(json.dumps(measure()))
