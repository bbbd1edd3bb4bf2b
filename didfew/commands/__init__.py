"""What each command does. Every function returns its exit code."""
