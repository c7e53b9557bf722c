"""A reader for each format of timing file. `registry` lists them, and tells which one a file has."""
