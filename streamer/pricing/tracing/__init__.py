"""Runs NumPy code over many small arrays as one compiled loop.

A refit is a thousand NumPy calls on a few numbers for each product, and nearly all of its time is their
overhead. So the function is called once on stand-ins for one product's arrays (`arrays`), which record each
addition and multiplication on a `tape`. From then on a small virtual `machine` plays the tape, for many
products at a time. Its results are NumPy's to the last bit, so nothing depends on when it takes over.

A `traced` function is ordinary NumPy with a row per product, within these limits:

- An array that is to be filled in is made with `like=`, and none goes through `np.asarray`.
- Arithmetic is in doubles. Any NumPy function that `arrays` does not know raises `TypeError`, unless it is
  within a function marked `untraced`.
- `some` is taken for true and `every` for false, so they may only skip work that would change nothing.
- `nonzero()` is taken to find nothing. NumPy runs the function for the products where it would.
"""
