"""What is built on the distance: the loss, statistics, matrices, comparisons of methods, and readers of files."""
