"""The study behind `make calibrate`: whether rows marked `ok` hold their size."""
