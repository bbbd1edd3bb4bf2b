"""Output folders: written whole or not at all, described by a manifest, and verified."""
