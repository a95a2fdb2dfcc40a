"""A COMBINE archive's SED-ML, as the default times, outputs and values of its model."""

from sbmlsens.model.formats.sedml.experiment import read_experiment

__all__ = ["read_experiment"]
