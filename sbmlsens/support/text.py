"""Fit text to a terminal, and numbers to a reader."""

from rich.cells import cell_len

WIDTH = 80  # columns


def wrapped(text: str, first: str = "", further: str = "", width: int = WIDTH) -> str:
    """Break a paragraph at spaces only, so that an id can be copied. `first` and `further` indent its lines."""
    start, *words = text.split(" ")
    lines = [first + start]
    for word in words:
        if cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += f" {word}"
        elif word:
            lines.append(further + word)
    return "\n".join(line.rstrip() for line in lines)


def significant(value: float, digits: int) -> float:
    """Round to so many significant digits."""
    return float(f"{value:.{digits}g}")
