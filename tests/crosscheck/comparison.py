"""Put a case to each method, and set the rows beside the exact values."""

import warnings

import numpy as np
import pandas as pd

import sbmlsens

UNBIASED = {
    "auto": {},
    "auto, sampling": {"method": sbmlsens.Auto(fsp=False), "samples": 4000},
    "girsanov": {"method": "girsanov", "samples": 8000},
    "ipa": {"method": "ipa", "samples": 2000},
    "apa": {"method": "apa", "samples": 500},
    "fsp": {"method": "fsp"},
}
APPROXIMATE = {name: {"method": name} for name in ("lna", "langevin", "leap", "slowed", "fast")}
APPROXIMATE["cfd, simultaneous"] = {"method": sbmlsens.CFD(simultaneous=True)}
METHODS = UNBIASED | APPROXIMATE
# What the reference and the steps of a rate rule may be off by, as shares of the largest effect and of the output.
OF_LARGEST, OF_OUTPUT = 1e-4, 2e-5
# And whatever the output's size. A covariance of 0 is a difference of moments near 10, each good to 1e-7.
OF_ANY, OF_COVARIANCE = 1e-9, 1e-6


def loaded(case):
    return sbmlsens.load(case.text, **case.options)


def compare(case, model, exact, method, seed, **options):
    """Return the method's table, with the `exact` derivative, the `z` score, and the error as a `share` of the
    largest effect. A refusal is raised.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
        texts = [output.text for output in case.outputs]
        result = sbmlsens.sensitivity(model, texts, case.times, seed=seed, **METHODS[method], **options)
    table = result.to_frame()
    time = pd.Index(case.times).get_indexer(table["time"])
    parameter = pd.Index(list(case.values)).get_indexer(table["parameter"])
    output = pd.Index(texts).get_indexer(table["output"])
    assert (parameter >= 0).all(), set(table["parameter"])

    means, slopes = exact
    largest = np.abs(slopes * np.array(list(case.values.values()))[:, None]).max(axis=1)[time, output]
    table["exact"], table["exact mean"] = slopes[time, parameter, output], means[time, output]
    least = np.where(table["output"].str.startswith(("cov(", "corr(")), OF_COVARIANCE, OF_ANY)
    slack = (OF_LARGEST * largest + OF_OUTPUT * table["exact mean"].abs() + least) / table["value"]
    error = ((table["estimate"] - table["exact"]).abs() - slack).clip(lower=0)
    table["z"] = (error / table["stderr"]).where(error != 0, 0.0)
    table["share"] = (error * table["value"] / largest).where(error != 0, 0.0)
    table["is_held"] = table["exact"].between(table["ci_low"] - slack, table["ci_high"] + slack)
    table["is_approximate"] = table["note"].str.startswith("approximate")
    return table
