"""Gives spread-out points centres of their own that have room."""

import numpy as np

from distpriv.model.arrays import Floats, Ints
from distpriv.space import Places


def roomy_locations(picks: Places, locations: Places, room: Floats, load: float) -> Ints:
    """For each pick, a near location of its own among those that can take an even share of `load`.

    A location whose room is negative is closed.
    """
    enough = min(load / len(picks), np.sort(room)[-min(len(picks), len(room))])
    roomy, chosen = np.flatnonzero(room >= max(enough, 0)), np.empty(0, np.int64)
    waiting = np.arange(len(picks))
    while len(waiting) and len(roomy):
        places = locations if len(roomy) == len(locations) else locations[roomy]
        taken, takers = np.unique(picks[waiting].nearest(places)[0], return_index=True)
        chosen = np.append(chosen, roomy[taken])
        waiting, roomy = np.delete(waiting, takers), np.delete(roomy, taken)
        if 4 * len(taken) < len(waiting):  # the picks crowd together: any locations will do
            return np.append(chosen, roomy[: len(waiting)])
    return chosen
