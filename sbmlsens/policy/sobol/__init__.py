"""A run over ranges of the parameters: the `choice` of a method, and the `rounds` of samples until it is precise."""
