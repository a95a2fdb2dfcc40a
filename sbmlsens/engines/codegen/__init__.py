"""Code generation: from expressions to flat programs, and from those to cached machine code.

sympy ends here. Later stages see a `Process`: numbers, and nodes of one `Program`.
"""
