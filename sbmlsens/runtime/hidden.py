"""The part of an answer that lies in paths too rare for a sample to have met."""

from dataclasses import dataclass

import numpy as np

SAMPLE_SIZES = 4.0 ** np.arange(18)  # the rows of a table of what may be missed; others are interpolated
_EXPECTED_TO_MEET = 3  # a sample that is expected to hold so many paths of a kind seldom holds none


@dataclass(frozen=True)
class Hidden:
    """How much of each entry a sample may miss, for each of SAMPLE_SIZES. The tables are (size, target, column).

    `by_paths` is for plain paths, and `by_probes` for a method that forces the firings of a parameter's own channels.
    `suspect` describes the rare paths, by target. Where they were `endless`, which means too costly to follow to the
    output time, the tables hold lower bounds.
    """

    by_paths: np.ndarray
    by_probes: np.ndarray
    suspect: np.ndarray
    endless: np.ndarray

    def updated(self, better: "Hidden", targets: np.ndarray) -> "Hidden":
        """Return this, with what a `better` search found for the mask of `targets`."""
        return Hidden(
            np.where(targets[:, None], better.by_paths, self.by_paths),
            np.where(targets[:, None], better.by_probes, self.by_probes),
            np.where(targets, better.suspect, self.suspect),
            better.endless | self.endless,
        )

    @property
    def largest(self) -> np.ndarray:
        """By target, the most that any of its entries may miss."""
        return self.by_paths[0].max(axis=1)

    def named_for(self, members: np.ndarray) -> "Hidden":
        """Return this with the `suspect` and `endless` of targets that each read several `members`.

        The member that may miss most names the suspect.
        """
        worst = members[np.arange(len(members)), self.largest[members].argmax(axis=1)]
        return Hidden(self.by_paths, self.by_probes, self.suspect[worst], self.endless[members].any(axis=1))

    def sizes(self, probed: np.ndarray | bool) -> np.ndarray:
        """Return the table for these methods, given which columns are `probed`."""
        return np.where(probed, self.by_probes, self.by_paths)


def joined(first: Hidden | None, second: Hidden | None) -> Hidden | None:
    """Return what two kinds of rare path hide together. The larger names the suspect."""
    if first is None or second is None:
        return first or second
    is_second = second.endless | (second.largest > first.largest)
    return Hidden(
        first.by_paths + second.by_paths,
        first.by_probes + second.by_probes,
        np.where(is_second, second.suspect, first.suspect),
        first.endless | second.endless,
    )


def unmet(samples: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Return the share of a rare effect that so many `samples` may miss, if the paths behind it have this `chance`."""
    return (1 + samples * chance / _EXPECTED_TO_MEET) ** -2


def missed_by(samples: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return what so many `samples` a column may miss, by entry, given a table of `Hidden.sizes`."""
    place = np.interp(np.log(np.maximum(samples, 1)), np.log(SAMPLE_SIZES), np.arange(len(SAMPLE_SIZES)))
    below = np.minimum(place.astype(int), len(SAMPLE_SIZES) - 2)
    columns = np.arange(sizes.shape[2])
    share = (place - below)[:, None]  # of the way to the next row, on a log scale
    return (sizes[below, :, columns] ** (1 - share) * sizes[below + 1, :, columns] ** share).T


def samples_to_miss(most: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return about the fewest samples that miss no more than `most`, by entry. This is the inverse of `missed_by`."""
    rows_too_few = (sizes > most).sum(axis=0)
    after = np.minimum(rows_too_few, len(SAMPLE_SIZES) - 1)
    before = (after - 1).clip(min=0)
    high = np.take_along_axis(sizes, before[None], axis=0)[0]
    low = np.take_along_axis(sizes, after[None], axis=0)[0]
    with np.errstate(all="ignore"):
        share_back = np.nan_to_num(np.log(most / low) / np.log(high / low)).clip(0, 1)
    between = SAMPLE_SIZES[after] / (SAMPLE_SIZES[1] ** share_back)
    return np.select([rows_too_few == 0, rows_too_few == len(SAMPLE_SIZES)], [0.0, np.inf], between)
