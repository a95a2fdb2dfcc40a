"""What one sample is: the likelihood ratio, probes, and the parts that several methods share.

Nothing here decides anything. `planning` chooses the guide, the forecast and the schedule of probes.
"""
