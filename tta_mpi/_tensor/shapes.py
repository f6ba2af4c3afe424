"""The shapes that an operand such as B may have, and the way to one of them from another."""


def has_tubes(shape: tuple[int, ...], n3: int) -> bool:
    """Tell whether a shape is (rows, n3) or (rows, s, n3). Tubes of one number need no axis."""
    fits = (len(shape) in (2, 3) and shape[-1] == n3) or (n3 == 1 and len(shape) in (1, 2))
    return fits and 0 not in shape[1:]


def operand_shapes(n: int, n3: int) -> str:
    """Return them as a message lists them."""
    shorter = f"({n},), ({n}, s)" if n3 == 1 else f"({n}, {n3})"
    return f"{shorter} or ({n}, s, {n3})"


def way_to_shape(name: str, shape: tuple[int, ...], n: int, n3: int) -> str:
    """Return a sentence, after a space, on how to bring an operand to (n, n3) or (n, s, n3)."""
    if not shape:
        return " Check the order of the arguments, or make an array of a number with numpy.full."
    if shape == (n3, n) or (n3 == 1 and shape[1:] == (n,)):
        return f" Nodes come first: pass {name}.T."
    if len(shape) == 3 and shape[:2] in ((n3, n), (n, n3)):
        axis = int(shape[:2] != (n3, n))
        return f" If axis {axis} holds the layers, pass numpy.moveaxis({name}, {axis}, -1)."
    if shape[1:] == (n, n3):
        return f" If the first axis holds times or shifts, pick one, as in {name}[-1]."
    if len(shape) < 3 and shape[0] == n * n3 > n:
        return (
            f" If the layers follow each other, as from unfold, pass tta.algebra.fold({name}, "
            f"{n3}). If it is from ravel, reshape it."
        )
    if shape == (n,):
        return f" Give each layer a column, as numpy.outer({name}, numpy.ones({n3})) does."
    if n3 == 1 and len(shape) == 2 and shape[0] * shape[1] == n:
        return f" A is one matrix: pass its frontal slices, or tta.algebra.unfold({name})."
    return " It has a row for each node. Check the order of the arguments."
