"""What one sample is: the likelihood ratio, probes, and the parts that several methods share.

Nothing here decides anything. `pilot` chooses the guide, the forecast and the schedule of probes.
"""
