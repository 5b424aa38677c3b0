"""Every function returns what it drew, so that a change in any stream shows."""


def generate(rng, n):
    return {"generated": rng.random(n).sum(), "spawned": rng.spawn(2)[1].random()}


def prepare(data, rng):
    return data | {"prepared": rng.random()}


def analyse(data, rng):
    return data | {"analysed": rng.random()}


def score(replicates, rng):
    return {"measure": "drawn", "value": rng.random(), "mcse": 0.0}
