"""The part of an answer that lies in paths too rare for a sample to have met."""

from dataclasses import dataclass

import numpy as np

SAMPLE_SIZES = 4.0 ** np.arange(18)
_MET = 3  # a sample that should hold so many paths of a kind seldom holds none


@dataclass(frozen=True)
class Hidden:
    """What a sample of each of SAMPLE_SIZES may miss, as (size, target, column).

    `by_probes` is the same for a method that forces the firings of a parameter's own channels.
    `suspect` names the rare paths, by target. Where they were `endless`, too costly to follow to the
    output time, the sizes are lower bounds.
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

    def named_for(self, members: np.ndarray) -> "Hidden":
        """Return this with the `suspect` and `endless` of targets that each read several `members`."""
        named = np.take_along_axis(members, self.by_paths[0].max(axis=1)[members].argmax(axis=1)[:, None], axis=1)[:, 0]
        return Hidden(self.by_paths, self.by_probes, self.suspect[named], self.endless[members].any(axis=1))

    def sizes(self, probed: np.ndarray | bool) -> np.ndarray:
        """Return the table for these methods, given which columns are `probed`."""
        return np.where(probed, self.by_probes, self.by_paths)


def joined(first: Hidden | None, second: Hidden | None) -> Hidden | None:
    """Return what two kinds of rare path hide together. The larger names the suspect."""
    if first is None or second is None:
        return first or second
    is_second = second.endless | (second.by_paths[0].max(axis=1) > first.by_paths[0].max(axis=1))
    return Hidden(
        first.by_paths + second.by_paths,
        first.by_probes + second.by_probes,
        np.where(is_second, second.suspect, first.suspect),
        first.endless | second.endless,
    )


def unmet(samples: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Return the share of what paths of some `chance` carry that so many `samples` cannot vouch for."""
    return (1 + samples * chance / _MET) ** -2


def missed_by(samples: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return what so many `samples` a column may miss, by entry, given a table of `Hidden.sizes`."""
    place = np.interp(np.log(np.maximum(samples, 1)), np.log(SAMPLE_SIZES), np.arange(len(SAMPLE_SIZES)))
    below = np.minimum(place.astype(int), len(SAMPLE_SIZES) - 2)
    columns, share = np.arange(sizes.shape[2]), (place - below)[:, None]
    return (sizes[below, :, columns] ** (1 - share) * sizes[below + 1, :, columns] ** share).T


def samples_to_miss(most: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return about the fewest samples that miss no more than `most`, by entry."""
    too_few = (sizes > most).sum(axis=0)
    after = np.minimum(too_few, len(SAMPLE_SIZES) - 1)
    high, low = (np.take_along_axis(sizes, place[None], axis=0)[0] for place in ((after - 1).clip(min=0), after))
    with np.errstate(all="ignore"):
        back = np.nan_to_num(np.log(most / low) / np.log(high / low)).clip(0, 1)
    between = SAMPLE_SIZES[after] / (SAMPLE_SIZES[1] ** back)
    return np.where(too_few == 0, 0.0, np.where(too_few == len(SAMPLE_SIZES), np.inf, between))
