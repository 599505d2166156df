"""PRW at k = 1, the max-sliced distance, for a whole batch of pairs at once.

The search is the engine's, on stacks. What is here prepares the batch, and evaluates its best lines exactly. Unlike
the checks of a single pair, none of it may read from a device or branch on a value.
"""
