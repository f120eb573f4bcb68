import dataclasses

import numpy as np
import pytest
from helpers import BBO, SPHERE

import jaxeda
from jaxeda.engine.result import History


@pytest.fixture(scope="session")
def made_up():
    """Makes a result whose runs fall from 1,000 to these values at these evaluations."""
    model = jaxeda.run(BBO, SPHERE, max_generations=1)

    def made_up(values, found_at=100, target=None, dim=4, **problem):
        values = np.array(values, float)
        times = np.broadcast_to(found_at, values.shape)
        start = np.full_like(values, -1000 if problem.get("maximize") else 1000)
        description = model.description | {
            "problem": model.description["problem"] | problem,
            "options": model.description["options"] | {"target": target},
        }
        return dataclasses.replace(
            model,
            seeds=np.arange(len(values)),
            best_value=values,
            best_x=np.zeros((len(values), dim)),
            **dict.fromkeys(("evaluations", "generations", "found_at"), times),
            status=np.full(len(values), "max_evaluations"),
            history=History(np.c_[np.ones_like(times), times], np.c_[start, values]),
            description=description,
        )

    return made_up
