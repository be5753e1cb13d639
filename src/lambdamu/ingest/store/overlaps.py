"""Finding the stored logs that may share rows with a new one, by their records alone."""

from collections.abc import Sequence

import numpy as np

from lambdamu.ingest.store.catalogue import Entry
from lambdamu.ingest.store.landmarks import MOST_LANDMARKS


class OverlapIndex:
    """The times and landmarks of up to `capacity` logs, as arrays; a store may hold thousands."""

    def __init__(self, capacity: int) -> None:
        self._entries: list[Entry] = []
        self._ranges_s = np.full((capacity, 2), np.nan)
        self._landmarks_s = np.full((capacity, MOST_LANDMARKS), np.nan)
        self._has_landmarks = np.zeros(capacity, bool)

    def add(self, entry: Entry) -> None:
        """Enter one log."""
        self._ranges_s[len(self._entries)] = entry.time_range_s
        self._entries.append(entry)

    def candidates(self, new: Entry, at_path: Sequence[Entry]) -> list[Entry]:
        """Of the logs in its time: those `at_path`, those with its landmarks, and quiet ones."""
        first_s, last_s = new.time_range_s
        near = np.flatnonzero((self._ranges_s[:, 0] <= last_s) & (self._ranges_s[:, 1] >= first_s))
        if len(near) == 0:
            return []
        # Earlier releases recorded none, so theirs are read from the rows, and only if needed.
        for number in near[~self._has_landmarks[near]].tolist():
            own_s = self._entries[number].landmarks_s
            self._landmarks_s[number, : len(own_s)], self._has_landmarks[number] = own_s, True
        landmarks_s = self._landmarks_s[near]
        within = (first_s < landmarks_s) & (landmarks_s <= last_s)
        changes_s = np.append(new.change_times_s, np.inf)
        is_found = changes_s[np.searchsorted(changes_s[:-1], landmarks_s)] == landmarks_s
        expected, found = within.sum(axis=1), (within & is_found).sum(axis=1)
        likely = [self._entries[i] for i in near[2 * found > np.maximum(expected, 2)].tolist()]
        quiet = (self._entries[i] for i in near[found == expected].tolist())
        # On a clock from zero, quiet logs could be any drive.
        possible = [old for old in quiet if new.has_dates or old.is_packed]
        here = [
            old
            for old in at_path
            if old.time_range_s[0] <= last_s and old.time_range_s[1] >= first_s
        ]
        return list(dict.fromkeys([*here, *likely, *possible]))
