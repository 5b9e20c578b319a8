from ..layout import Array

def first_fall(
    backend: str,
    x: Array,
    combiner: Array | None,
    spacing: int,
    first: int,
    before: int,
    after: int,
) -> int | None: ...
