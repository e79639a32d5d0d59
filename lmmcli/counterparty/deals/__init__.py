"""One deal's value on each future date of each path: exact where its flows are known, and else regressed."""
