"""Turn Antimony into SBML. This runs apart, as the library remembers every model that it loads."""

import json
import sys

import antimony

if __name__ == "__main__":
    if antimony.loadAntimonyString(json.load(sys.stdin)) < 0:
        print(json.dumps({"error": antimony.getLastError()}))
    else:
        print(json.dumps({"sbml": antimony.getSBMLString(antimony.getMainModuleName())}))
