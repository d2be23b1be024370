"""How often `search --evidence` gives ln B > 3, for red noise alone and for a clear planet."""

import numpy as np

from fitters.runtime.executors import open_executor
from tests.inverse.contests import odds_of_noise, odds_of_planet

if __name__ == "__main__":
    with open_executor(None, None) as executor:
        assert executor is not None
        for odds in (odds_of_noise, odds_of_planet):
            found = np.array(list(executor.map(odds, range(100))))
            print(
                f"{odds.__name__}: {np.sum(found > 3)} of 100;", np.sort(found).round(1), flush=True
            )
