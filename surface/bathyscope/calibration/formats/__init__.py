"""One reader per format. Each has a NAME, `recognises(file)` and `read(files)`, which leaves lengths as written."""
