"""The passes that turn a model as it is stated into one that samples well. None of them knows any kind of block."""
