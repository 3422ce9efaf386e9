"""The plumbing that readers share: from bytes to cells, and from cells to a draft."""
