"""What a file says: the symbolic network, the reading of SBML, and other tools' formats."""
