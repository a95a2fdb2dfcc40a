"""What one sample is: the likelihood ratio, probes, and the parts that several methods share.

A sample starts from a path of the model (`base_paths`). `ratio` multiplies its output by its score, `probes` launches
coupled pairs from it, and `combined` does both on one path. `costs` prices that path. Nothing here decides anything:
`pilot` chooses the guide, the forecast and the schedule of probes.
"""
