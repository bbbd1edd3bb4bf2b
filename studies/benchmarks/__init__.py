"""The study behind `make bench`: time and memory."""
