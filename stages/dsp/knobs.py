import os


def K(name: str, value: float) -> float:
    return type(value)(os.environ.get("K_" + name, value))
