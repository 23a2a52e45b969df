"""What the paper compares with: the tree and its reducers, and two methods that need none."""
