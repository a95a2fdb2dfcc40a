"""Slow some channels of a network, in a way whose effect a run can measure."""

from collections.abc import Mapping
from dataclasses import replace

import sympy

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.network import Input, Network

SLOWING = "the slowing"  # an input's id, which no element of a model can have


def slowed(network: Network, paces: Mapping[str, tuple[float, float]]) -> Network:
    """Return the network with a last input u, which is 1, and with some laws times pace x u^weight.

    `paces` gives both numbers by channel id.
    """
    slowing = Input(SLOWING, sympy.Symbol("slowing"), 1.0, "parameter")
    factors = {
        id_: ex.number(pace) * ex.power(slowing.symbol, ex.number(weight)) for id_, (pace, weight) in paces.items()
    }
    channels = tuple(replace(channel, law=factors.get(channel.id, 1) * channel.law) for channel in network.channels)
    return replace(network, inputs=(*network.inputs, slowing), channels=channels)
