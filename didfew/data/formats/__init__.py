"""One reader for each kind of file. All give a `Table`."""
