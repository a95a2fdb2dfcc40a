"""Planning: short runs that decide how to sample. Their paths stay out of the estimate, so they add no bias.

The files act in this order. `pilot` takes a survey (`surveying`) and fits the guide to it. `ratio_tuning` runs a
trial of the likelihood ratio, and `probe_tuning` runs one of probes, whose number `probe_schedule` sets. `choice`
then gives each column to the estimator that takes less work. `rare_events` searches for rare paths (`rare_search`)
and may give some columns to splitting (`splitting_trial`), and `state_guiding` may fit a better guide for a long run.
`path_work` guesses what a path costs before any of that.
`allowance` limits the size of these stages, and `without_trials` plans for a budget that has no room for them.

- A *target* is one output at one time, a *column* is one parameter, and an *entry* is a target's derivative
  by a column.
- A *survey* is a set of plain paths, recorded at the edges of bins of time.
- A *trial* is a short run of an estimator, which measures its variance.
- An entry's *need* is the number of samples that would reach the default precision.
- A parameter's *exposure* is the mean of ∫ Σ |∂λ| dt over a path: how strongly it acts on the rates λ.
- An entry's *unseen size* is the likely size of a sample of a kind that has not been drawn yet, such as one in which
  a slow channel fires. Standard errors allow for a few of those.
"""
