"""A reader for each format of instance files. `formats` tells which one a file has."""
