"""What a file's author meant, where their tool writes something else.

Each tool has a file here, which says how to recognise its exports and how they depart from SBML.
"""

from typing import Any

from sbmlsens.errors import SbmlsensError, suggestion
from sbmlsens.model.sbml.dialects import bionetgen, bioscrape, gillespy2, others
from sbmlsens.model.sbml.dialects.dialect import PLAIN, Dialect
from sbmlsens.model.sbml.sources import Source

# In the order in which they are tried. COPASI is last, as it also rewrites other tools' files.
DIALECTS = {
    dialect.name: dialect
    for dialect in (
        bioscrape.BIOSCRAPE,
        gillespy2.GILLESPY2,
        bionetgen.BIONETGEN,
        bionetgen.PYSB,
        others.IBIOSIM,
        others.SIMBIOLOGY,
        others.COPASI,
        others.COPASI_STOCHASTIC,
        PLAIN,
    )
}


def choose_dialect(asked: Any, source: Source, model: Any) -> Dialect:
    """Return the dialect that a user `asked` for, or else the source's own, or else the one that it looks like."""
    name = source.dialect if asked is None else asked
    if name is None:
        return next((known for known in DIALECTS.values() if known.recognises(source, model)), PLAIN)
    if not isinstance(name, str) or name.lower() not in DIALECTS:
        hint = suggestion(str(name), DIALECTS)
        raise SbmlsensError(f"There is no dialect {name!r}.{hint} Choose from {', '.join(DIALECTS)}.")
    return DIALECTS[name.lower()].for_certain()


__all__ = ["DIALECTS", "Dialect", "choose_dialect"]
