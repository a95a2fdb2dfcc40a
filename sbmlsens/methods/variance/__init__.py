"""Variance reduction that adds no bias: the guide, forecasts and other control variates, fitted on a survey."""
