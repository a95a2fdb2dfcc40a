"""Random rate rules under events, for libroadrunner to check."""

import libsbml
import numpy as np

import sbmlsens
from tests import build
from tests.support import SEED

VARIABLES, TIMES = ["a", "C", "cell"], [0.45, 1.45, 3.0]


def random_rules(seed):
    """Return SBML in which a parameter `a`, a concentration `C` and its compartment change by rules and events."""
    random = np.random.default_rng(seed)

    def pick(*options):
        """Each # becomes a number."""
        first, *rest = options[random.integers(len(options))].split("#")
        return first + "".join(f"{random.uniform(0.3, 1.5):.3f}{part}" for part in rest)

    rates = {
        "a": pick("#", "-#*a", "# - #*a", "#*sin(3*time) - a/4", "C - #*a/(1 + a^2)", "piecewise(#, time < #, -a)"),
        "C": pick("-#*C", "#", "#*a^2/(1 + a^2) - C", "#*C*(1 - C/4)"),
    }
    if random.random() < 0.4:
        rates["cell"] = pick("#*cell/4", "#/3")
    values = {"a": ("a + #", "#", "C/2"), "C": ("C + #", "#", "C/2"), "cell": ("2*cell", "#")}
    events = []
    for _ in range(random.integers(1, 4)):
        targets = random.choice(VARIABLES, random.integers(1, 3), replace=False).tolist()
        event = {"when": pick("time >= # + 0.0004", "time > 2*# + 0.0007", "a > 1.01 + #", "C < 0.21 + #")}
        event |= {"set": {target: pick(*values[target]) for target in targets}, "early": bool(random.integers(2))}
        events.append(event | ({"delay": pick("#/2")} if random.random() < 0.3 else {}))
    document = build.document(
        ["-> X; 1"], {"X": 0, "$C": 2}, {"a": 1}, rates=rates, events=events, compartment=1.5, concentrations=True
    )
    return libsbml.writeSBMLToString(document)


def by_roadrunner(sbml, variables, times):
    """Return the array (variable, time). The many steps let it see each trigger."""
    import roadrunner

    runner = roadrunner.RoadRunner(sbml)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-12
    species = {*runner.model.getBoundarySpeciesIds(), *runner.model.getFloatingSpeciesIds()}
    model = libsbml.readSBMLFromString(sbml).getModel()
    selected = [
        f"[{name}]" if name in species and not model.getSpecies(name).getHasOnlySubstanceUnits() else name
        for name in variables
    ]
    grid = np.union1d(np.linspace(0, times[-1], 997), times)
    return np.array(runner.simulate(times=grid, selections=selected))[np.searchsorted(grid, times)].T


def by_sbmlsens(model, variables, times, **options):
    table = sbmlsens.simulate(model, times, variables, 1, seed=SEED, **options).to_frame()
    return table["mean"].to_numpy().reshape(len(variables), len(times))
