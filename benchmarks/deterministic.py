"""libroadrunner as an independent reading of an SBML file: its drift, and its ODE solution."""

import libsbml
import numpy as np
import roadrunner

roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)


class Reference:
    """A model in libroadrunner, with local parameters made global under sbmlsens's names for them."""

    def __init__(self, text: str, events: bool) -> None:
        document = libsbml.readSBMLFromString(text)
        options = libsbml.ConversionProperties()
        options.addOption("promoteLocalParameters", True)
        document.convert(options)
        model = document.getModel()
        while not events and model.getNumEvents():
            model.removeEvent(0)
        self.derives = model.getNumInitialAssignments() > 0
        self.runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        self.runner.integrator.relative_tolerance = 1e-10
        self.species = list(self.runner.model.getFloatingSpeciesIds())

    def restart(self, name: str | None = None, value: float = 0.0) -> None:
        """Go back to time 0, perhaps with a new value for a parameter, and redo the initial assignments."""
        if name is not None:
            self.runner.model.setValue(f"init({name})", value)
        self.runner.resetAll()

    def drift(self, amounts: dict[str, float], time: float) -> np.ndarray:
        """Return the rate of change of each of `amounts`, in that state."""
        model = self.runner.model
        places = np.array([self.species.index(name) for name in amounts], dtype=np.int32)
        model.setTime(time)
        model.setFloatingSpeciesAmounts(places, np.array(list(amounts.values())))
        return np.array([model.getValue(f"{name}'") for name in amounts])

    def solve(self, species: list[str], times: np.ndarray) -> np.ndarray:
        """Return the amounts (time, species), from the present state."""
        return np.array(self.runner.simulate(times=list(times), selections=species))
