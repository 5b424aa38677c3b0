import math


def sample(rng, shift):
    return shift + rng.random(3) - 0.5


def average(x):
    if x[0] < -0.3:
        raise ValueError("a recorded failure")
    return {"estimate": x.mean(), "se": math.sqrt(1 / 36), "sorted": sorted(x), "label": "θ"}
