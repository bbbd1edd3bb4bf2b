"""From a file or a DataFrame to one reduced sample for each outcome."""
